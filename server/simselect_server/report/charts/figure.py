"""The main figure on its own, for `Result.plot`."""

from collections.abc import Iterable
from itertools import islice

from matplotlib import pyplot
from matplotlib.figure import Figure

from simselect_protos import simselect_pb2 as pb
from simselect_server.report.charts import leaders
from simselect_server.report.reading import Findings


def plot(result: pb.Result, designs: Iterable[pb.DesignResult]) -> Figure:
    figure = pyplot.figure(layout="none")
    leaders.main_figure(Findings(result, list(islice(designs, leaders.MOST_ROWS))), figure)
    if "inline" in pyplot.get_backend():
        pyplot.close(figure)  # or a notebook shows it twice: as open, and as the cell's value
    return figure
