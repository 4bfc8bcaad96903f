"""HTML pages that hold their own pictures, run no script and fetch nothing. Text stays text."""

import base64
import html
import io
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #222; max-width: 1100px; margin: 2em auto; padding: 0 1em; overflow-wrap: anywhere }
img { max-width: 100% }
div { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .2em .8em; text-align: right; border-bottom: 1px solid #ddd; white-space: nowrap }
th:first-child, td:first-child { text-align: left }
.warning { color: #a00 }
"""  # noqa: E501


def page(
    title: str, summary: Iterable[str], warnings: Iterable[str], sections: Mapping[str, str | None]
) -> str:
    """`sections` are HTML, by heading. The rest is text."""
    title = html.escape(title)
    return "\n".join(
        [
            '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{title}</title>\n<style>{_STYLE}</style>\n</head>\n<body>\n<h1>{title}</h1>",
            *map(text, summary),
            *(f'<p class="warning">Warning: {html.escape(each)}</p>' for each in warnings),
            *(f"<h2>{heading}</h2>\n{body}" for heading, body in sections.items() if body),
            "</body>\n</html>\n",
        ]
    )


def text(words: str) -> str:
    return f"<p>{html.escape(words)}</p>"


def table(rows: Sequence[Mapping[str, str]]) -> str:
    def line(tag: str, cells: Iterable[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>\n"

    header = line("th", rows[0]) if rows else ""
    return f"<div><table>\n{header}{''.join(line('td', r.values()) for r in rows)}</table></div>"


def picture(figure: Any, description: str) -> str:
    content = io.BytesIO()
    figure.savefig(content, format="png", dpi=100, metadata={"Software": None})
    encoded = base64.b64encode(content.getvalue()).decode()
    return f'<img alt="{description}" src="data:image/png;base64,{encoded}">'
