"""The parts of a page. All text is escaped here, and nothing else writes a tag."""

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1b1f23; max-width: 62em; margin: 2em auto; padding: 0 1em }
h1, h2, h3, p, td { overflow-wrap: anywhere }
h2 { margin-top: 1.8em; border-bottom: 1px solid #ccd; padding-bottom: .2em }
h3 { margin-bottom: .3em }
table { border-collapse: collapse; margin: .6em 0 1.2em; font-variant-numeric: tabular-nums }
th, td { padding: .15em .8em; border-bottom: 1px solid #e4e6ea; text-align: right; vertical-align: top }
th { background: #f3f4f7 }
td:not(.text) { white-space: nowrap }
.text { text-align: left }
.alert { background: #fff1e0; border-left: 4px solid #c60; padding: .4em .8em }
img { max-width: 100%; height: auto }
@media screen { table { display: block; overflow-x: auto } }
table, img { break-inside: avoid }
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"  # the page runs no script, and loads nothing


def page(title: str, parts: Iterable[str]) -> str:
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{escape(title)}</title>\n<style>{_STYLE}</style>\n</head>\n<body>\n"
        + "\n".join([heading(title, 1), *parts])
        + "\n</body>\n</html>\n"
    )


def heading(text: object, level: int = 2) -> str:
    return f"<h{level}>{escape(str(text))}</h{level}>"


def paragraph(text: str, is_alert: bool = False) -> str:
    return ('<p class="alert">' if is_alert else "<p>") + escape(text) + "</p>"


def cell_text(value: Any) -> str:
    """Numbers get four digits, but a large one keeps all those before the point."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return f"{value:,}"
    if isinstance(value, float):
        return "" if value != value else f"{value:,.0f}" if 1e3 <= abs(value) < 1e12 else f"{value:.4g}"
    return "" if value is None else str(value)


def table(header: Sequence[str], rows: Iterable[Sequence[Any]], n_text: int = 1) -> str:
    """The first `n_text` columns are aligned to the left."""

    def line(tag: str, cells: Sequence[Any]) -> str:
        opening = [f'<{tag} class="text">'] * n_text + [f"<{tag}>"] * len(cells)
        return (
            "<tr>"
            + "".join(f"{start}{escape(cell_text(cell))}</{tag}>" for start, cell in zip(opening, cells))
            + "</tr>"
        )

    body = "\n".join(line("td", row) for row in rows)
    return f"<table>\n<thead>{line('th', header)}</thead>\n<tbody>\n{body}\n</tbody>\n</table>"


def frame_table(frame: Any, n_text: int = 1) -> str:
    header = [str(name).replace("_", " ") for name in frame.columns]
    return table(header, zip(*(frame[name].tolist() for name in frame.columns)), n_text)


def picture(figure: Any, description: str) -> str:
    """As pixels, so that no text of the user's and no coordinate of a point is in the page's source."""
    data = io.BytesIO()
    figure.savefig(data, format="png", dpi=110, metadata={"Software": None})
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{base64.b64encode(data.getvalue()).decode()}">'
