"""The HTTP side: the JSON adapter, the dashboard and the report."""
