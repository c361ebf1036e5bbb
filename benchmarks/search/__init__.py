"""`search` beside its peers."""
