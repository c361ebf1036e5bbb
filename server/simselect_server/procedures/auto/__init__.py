"""The default procedure, which becomes whichever rule suits the question."""
