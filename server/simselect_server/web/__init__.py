"""The HTTP side: the JSON adapter and the dashboard."""
