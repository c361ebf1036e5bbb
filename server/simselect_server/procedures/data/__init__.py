"""What procedures read: the question, the design space and the evidence."""
