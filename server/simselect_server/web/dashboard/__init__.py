"""One view of a study, served live as the dashboard and written to a file as the report."""

from simselect_server.web.dashboard.routing import routes

__all__ = ["routes"]
