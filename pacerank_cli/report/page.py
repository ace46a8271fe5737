"""The parts of a report, each returned as HTML.

Titles, text and cells are escaped here. The `parts` of `page` and the `figures` of `charts` are
HTML already, and are inserted as they are.
"""

from collections.abc import Iterable, Sequence
from html import escape

from pacerank_cli.output import number

_STYLE = """
body{font:16px/1.5 system-ui,sans-serif;color:#1f2328;max-width:1040px;margin:2rem auto;padding:0 1rem}
h1{margin-bottom:.2rem} h2{margin:2.2rem 0 .2rem} p{max-width:46rem;margin:.4rem 0}
.cards,.charts{display:grid;gap:1rem;margin:1rem 0}
.cards{grid-template-columns:repeat(auto-fit,minmax(200px,1fr))}
.charts{grid-template-columns:repeat(auto-fill,minmax(min(420px,100%),1fr))}
.card{background:#f6f8fa;border-radius:8px;padding:.8rem 1rem} .card b{display:block;font-size:1.8rem}
table{border-collapse:collapse;margin:1rem 0;font-variant-numeric:tabular-nums}
th,td{padding:.3rem .9rem;text-align:right;border-bottom:1px solid #d0d7de;overflow-wrap:anywhere}
th:first-child,td:first-child{text-align:left} .bad{color:#b3261e;font-weight:600}
figure{margin:0} figcaption{font-weight:600;overflow-wrap:anywhere}
svg text{font-size:12px;fill:#57606a} .grid{stroke:#e4e8ec}
polyline{fill:none;stroke-width:1.8;stroke-linejoin:round} .guide{stroke-dasharray:5 4;stroke-width:1.3}
.legend{font-size:.85rem} .legend span{margin-right:1rem;display:inline-block}
@media (max-width:640px){
h1{font-size:1.5rem} table,tbody,tr{display:block} tr{padding:.5rem 0;border-bottom:1px solid #d0d7de}
tr:first-child,td:empty{display:none} td:first-child{font-weight:600} svg text{font-size:15px}
td{display:flex;justify-content:space-between;gap:1rem;border:0;padding:0}
td:not(:first-child)::before{content:attr(data-label);color:#57606a;font-weight:400;white-space:nowrap}
}
"""


class Bad(str):
    """A cell to be shown as a miss."""


def page(title: str, parts: Iterable[str]) -> str:
    return (
        '<!doctype html><html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width,initial-scale=1">'
        f"<title>{escape(title)}</title><style>{_STYLE}</style>"
        f"<h1>{escape(title)}</h1>{''.join(parts)}</html>\n"
    )


def section(title: str, text: str) -> str:
    return f"<h2>{escape(title)}</h2>{paragraph(text)}"


def paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def cards(*pairs: tuple[str, str]) -> str:
    inner = "".join(
        f'<div class="card"><b>{escape(figure)}</b>{escape(caption)}</div>'
        for figure, caption in pairs
    )
    return f'<div class="cards">{inner}</div>'


def charts(figures: Iterable[str]) -> str:
    return f'<div class="charts">{"".join(figures)}</div>'


def table(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    def cell(header: str, value: object) -> str:
        bad = " class=bad" if isinstance(value, Bad) else ""
        return f'<td{bad} data-label="{escape(header)}">{escape(number(value))}</td>'

    head = "".join(f"<th>{escape(header)}</th>" for header in headers)
    body = "".join(f"<tr>{''.join(map(cell, headers, row))}</tr>" for row in rows)
    return f"<table><tr>{head}</tr>{body}</table>"
