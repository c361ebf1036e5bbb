"""The plain values that the client's layers pass to each other."""
