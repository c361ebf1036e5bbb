"""The chart of how sure the answer was as runs were spent."""

from collections.abc import Iterator
from itertools import pairwise

from simselect_protos import simselect_pb2 as pb
from simselect_protos.figures import percent, plural
from simselect_server.report import words
from simselect_server.report.charts import style
from simselect_server.report.charts.style import COLOURS
from simselect_server.report.charts.svg import Chart, chart
from simselect_server.report.reading import Findings, known


def charts(findings: Findings, height: float) -> Iterator[Chart]:
    result, study = findings.result, findings.study
    points = [each for each in findings.checkpoints if each.spent < study.spent]
    points.append(
        pb.Checkpoint(spent=study.spent, confidence=known(result, "confidence"), best=result.best)
    )
    points = [each for each in points if each.HasField("confidence")]
    if len(points) < 2 or study.design_count <= study.settings.top:
        return
    # A guarantee is another kind of figure than the estimates before it, so no line joins them.
    line, last = points[:-1] if result.guaranteed else points, points[-1]
    changes = [now for before, now in pairwise(line) if now.best != before.best]
    target = known(study.settings, "confidence") or 0.95

    axes = style.new_axes(max(height, 220), left=46)
    style.set_scale(axes.yaxis, (0, 1.04), {at / 4: f"{25 * at}%" for at in range(5)})
    axes.axhline(target, color=COLOURS["muted"], linewidth=1, linestyle=(0, (3, 3)))
    axes.plot(*_coordinates(line), color=COLOURS["best"], linewidth=2)
    axes.plot(*_coordinates(changes), "x", color=COLOURS["ink"], markersize=6, markeredgewidth=1.4)
    if last.spent == study.spent:
        axes.plot(*_coordinates([last]), clip_on=False, **style.mark("best"))
    style.scale_x(axes, (0, study.spent * 1.02), whole=True)
    style.title_x(axes, f"{words.unit(study).capitalize()}s spent")

    caption = (
        f"How sure the answer was at each point, as an estimate. Dashes mark {100 * target:g}%."
    )
    caption += " A cross marks a new leader." * bool(changes)
    caption += " The diamond is the guarantee." * result.guaranteed
    description = ", and ".join(
        f"{percent(each.confidence)} after {plural(each.spent, words.unit(study))}"
        for each in (points[0], last)
    )
    title = f"Confidence as {words.unit(study)}s were spent"
    yield chart("confidence", title, caption, axes, f"The confidence was {description}.")


def _coordinates(points: list[pb.Checkpoint]) -> tuple[list[int], list[float]]:
    return [each.spent for each in points], [each.confidence for each in points]
