"""A result as a notebook shows it."""

import jinja2

from simselect._api import printing
from simselect_protos.figures import plural

ROWS = 12

# It sets no colour, so that it suits any notebook's theme.
_TEMPLATE = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(
    """\
{% macro side(column) %}text-align: {{ "left" if column.first or column.last else "right" }}\
{% endmacro %}
<div class="tex2jax_ignore mathjax_ignore">
<p>{{ result.summary }}</p>
{% if rows %}
<table>
<thead><tr>
{% for heading in headings %}<th style="{{ side(loop) }}">{{ heading }}</th>{% endfor %}
</tr></thead>
<tbody>
{% for selected, cells in rows %}
<tr{% if selected %} style="font-weight: bold"{% endif %}>
{% for cell in cells %}<td style="{{ side(loop) }}">{{ cell }}</td>{% endfor %}
</tr>
{% endfor %}
</tbody>
</table>
{% endif %}
{% if more %}<p>... and {{ more }}: see <code>result.designs</code>.</p>{% endif %}
{% for warning in result.warnings %}<p><b>Warning:</b> {{ warning }}</p>{% endfor %}
</div>"""
)


def table(excerpt: printing.Excerpt) -> str:
    more = excerpt.designs_left_out
    selected = [design.selected for design in excerpt.leaders]
    return _TEMPLATE.render(
        result=excerpt,
        headings=printing.HEADINGS,
        rows=list(zip(selected, printing.cells(excerpt.leaders), strict=True)),
        more=more and plural(more, "more design"),
    )
