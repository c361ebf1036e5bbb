"""The loops that take a study to its end: `Study.runs` and `Study.optimize`."""
