"""Sentences, tables and charts, for the result, the dashboard, the report and `Result.plot`."""
