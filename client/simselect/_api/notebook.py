"""A result as a notebook shows it."""

import jinja2

from simselect._api import printing

ROWS = 12

# It sets no colour, so that it suits any notebook's theme.
_TEMPLATE = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(
    """\
{% macro cells(tag, table, texts) %}
{% for text in texts %}
{% set side = "right" if table.is_flush_right(loop.index0) else "left" %}
<{{ tag }} style="text-align: {{ side }}">{{ text }}</{{ tag }}>
{% endfor %}
{% endmacro %}
<div class="tex2jax_ignore mathjax_ignore">
<p>{{ result.summary }}</p>
{% for table in result.tables %}
{% if table.title %}<p>{{ table.title }}</p>{% endif %}
<table>
<thead><tr>{{ cells("th", table, table.headings) }}</tr></thead>
<tbody>
{% for row in table.rows %}
<tr{% if loop.index0 in table.selected %} style="font-weight: bold"{% endif %}>
{{ cells("td", table, row) }}</tr>
{% endfor %}
</tbody>
</table>
{% for note in table.notes %}<p>{{ note }}</p>{% endfor %}
{% endfor %}
{% for warning in result.warnings %}<p><b>Warning:</b> {{ warning }}</p>{% endfor %}
</div>"""
)


def table(excerpt: printing.Excerpt) -> str:
    return _TEMPLATE.render(result=excerpt)
