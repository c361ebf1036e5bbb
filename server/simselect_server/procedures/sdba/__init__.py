"""Single Design Budget Allocation (Hu, Lee, Chew, Morrice and Chen): how long to run."""

from simselect_server.procedures.sdba.procedure import Sdba

__all__ = ["Sdba"]
