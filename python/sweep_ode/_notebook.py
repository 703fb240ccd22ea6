"""What a notebook shows of results: the first tables and figures of their report."""

import base64
import html
import re

MOST_TABLES = 6
MOST_FIGURES = 6
# A notebook stores what it shows.
MOST_FIGURE_BYTES = 1_000_000

TABLE = re.compile(r'<table class="numbers">(.*?)</table>(?:<p>(.*?)</p>)?', re.DOTALL)
FIGURE = re.compile(r"<figure>(.*?)<figcaption>([^<]*)", re.DOTALL)
# The folder may be anyone's, so no other tag of its page gets into the notebook.
OTHER_TAG = re.compile(r"<(?!/?(?:caption|thead|tr|th|td)>)")


def _table(rows: str, footnote: str) -> str:
    rows, footnote = (OTHER_TAG.sub("&lt;", text) for text in (rows, footnote))
    return f'<div><table style="white-space: nowrap">{rows}</table>{footnote}</div>'


def _figure(svg: str, caption: str) -> str:
    source = f"data:image/svg+xml;base64,{base64.b64encode(svg.encode()).decode()}"
    image = f'<img src="{source}" style="max-width: 100%">'
    return (
        f'<figure style="width: 30em; margin: 0">{image}<figcaption>{caption}</figcaption></figure>'
    )


def _side_by_side(parts: list[str]) -> str:
    return f'<div style="display: flex; flex-wrap: wrap; gap: 1em 2em">{"".join(parts)}</div>'


def summary(title: str, warnings: list[str], report: str) -> str:
    tables, figures = TABLE.findall(report), FIGURE.findall(report)
    shown: list[str] = []
    room = MOST_FIGURE_BYTES
    for svg, caption in figures:
        if len(shown) < MOST_FIGURES and len(svg) <= room:
            shown.append(_figure(svg, caption))
            room -= len(svg)
    parts = [f"<p>{html.escape(title)}</p>"]
    parts += [f"<p><b>Warning:</b> {html.escape(warning)}</p>" for warning in warnings]
    parts += [
        _side_by_side([_table(*table) for table in tables[:MOST_TABLES]]),
        _side_by_side(shown),
    ]
    if len(tables) > MOST_TABLES or len(figures) > len(shown):
        parts.append("<p>The rest is in <code>report.html</code>, in that folder.</p>")
    return "\n".join(parts)
