"""A figure as SVG that can stand inside a page and take on its colours."""

import contextlib
import io
import re
import warnings
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

import matplotlib
from markupsafe import Markup
from matplotlib.figure import Figure

from simselect_server.report.charts.style import COLOURS, visible

_VARIABLES = {colour: f"var(--{name})" for name, colour in COLOURS.items()}


@contextlib.contextmanager
def drawing() -> Iterator[None]:
    # Text stays text, so the browser's fonts draw it, in any script.
    settings: Any = {"svg.fonttype": "none", "svg.hashsalt": "simselect", "text.usetex": False}
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def svg_of(figure: Figure, key: str, description: str) -> Markup:
    """Return the figure as SVG. A screen reader reads `description` in its place."""
    out = io.BytesIO()
    figure.patch.set_visible(False)
    figure.canvas.print_figure(out, format="svg")
    root = ElementTree.fromstring(out.getvalue())
    root.attrib = {
        "viewBox": root.attrib["viewBox"],
        "role": "img",
        "aria-label": visible(description),
    }
    _fit_for_page(root, key)
    # ElementTree escapes every text and attribute.
    return Markup(ElementTree.tostring(root, encoding="unicode"))


def _fit_for_page(element: ElementTree.Element, key: str) -> None:
    """Make the SVG's ids and styles safe beside those of a page's other charts."""
    element.tag = element.tag.rpartition("}")[2]
    element.tail = None
    given = {name.rpartition("}")[2]: value for name, value in element.attrib.items()}
    if element.tag == "g":
        given.pop("id", None)
    if "id" in given:
        given["id"] = f"{key}-{given['id']}"
    for name in {"href", "clip-path"} & set(given):
        given[name] = given[name].replace("#", f"#{key}-")
    if "style" in given:
        given["style"] = re.sub(
            "#[0-9a-f]{6}", lambda found: _VARIABLES.get(found[0], found[0]), given["style"]
        )
    element.attrib = given
    element[:] = [child for child in element if not child.tag.endswith(("}metadata", "}style"))]
    for child in element:
        _fit_for_page(child, key)
