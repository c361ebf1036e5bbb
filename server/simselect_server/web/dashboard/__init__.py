"""The live dashboard: its routes, and the process that renders its pages."""

from simselect_server.web.dashboard.routing import routes

__all__ = ["routes"]
