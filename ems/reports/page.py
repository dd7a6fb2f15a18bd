"""The frame of every report: headline figures, sections of cards, and the scripts that draw the charts."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from html import escape
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Card:
    """Every text given to a card or section is escaped, but for `html`."""

    title: str
    html: str
    note: str = ""
    wide: bool = False


@dataclass(frozen=True)
class Section:
    title: str
    cards: Sequence[Card]
    intro: str = ""


def chart(
    title: str, traces: Sequence[dict[str, Any]], layout: dict[str, Any], note: str = "", wide: bool = False
) -> Card:
    """Plotly's traces and layout as plain dicts, which may hold arrays. Pass users' text through `label`."""
    figure = json.dumps({"data": traces, "layout": layout}, default=_listed, separators=(",", ":"))
    # Within a script element, only '<' can end the text early.
    text = figure.replace("<", "\\u003c")
    html = f'<div class="chart" role="img" aria-label="{escape(title)}"></div><script type="text/plain">{text}</script>'
    return Card(title, html, note, wide)


def _listed(value: Any) -> Any:
    array = np.asarray(value)
    if array.dtype.kind != "f":
        return array.tolist()
    # Six digits are more than a chart can show, and a third of the size.
    rounded = [float(f"{number:.6g}") if np.isfinite(number) else None for number in array.ravel().tolist()]
    return np.array(rounded, dtype=object).reshape(array.shape).tolist()


def label(text: str) -> str:
    """Text for a chart, where plotly would otherwise read tags and `%{}` templates."""
    return escape(text, quote=False).replace("%{", "%&#123;")


def table(
    title: str,
    rows: Iterable[Sequence[str]],
    header: Sequence[str] = (),
    note: str = "",
    wide: bool = False,
    text: bool = False,
) -> Card:
    """With `text`, every column is set to the left."""

    def line(cells: Sequence[str], tag: str) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"

    head = f"<thead>{line(header, 'th')}</thead>" if header else ""
    body = "".join(line(row, "td") for row in rows)
    return Card(
        title, f'<div class="scroll"><table{" class=text" * text}>{head}<tbody>{body}</tbody></table></div>', note, wide
    )


def check_writable(path: Path) -> None:
    """Fails now, not after the work, if plotly is absent or the folder is."""
    files("plotly")
    path.open("a").close()


def write_page(
    path: Path,
    title: str,
    subtitle: str,
    headline: Sequence[tuple[str, str, str]],
    sections: Sequence[Section],
    basis: str = "The figures are modelled from the data and costs in the site file.",
) -> None:
    """`headline` holds a label, a value and a unit for each of the few figures that stand first."""
    ours = files("ems.reports")
    plotly = (files("plotly") / "package_data" / "plotly.min.js").read_text(encoding="utf-8")
    shown = [section for section in sections if section.cards]
    figures = "".join(
        f"<div><dt>{escape(name)}</dt><dd>{escape(value)} <small>{escape(unit)}</small></dd></div>"
        for name, value, unit in headline
    )
    links = "".join(f'<a href="#part{index}">{escape(section.title)}</a>' for index, section in enumerate(shown))
    path.write_text(
        f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; script-src 'unsafe-inline' 'unsafe-eval'; style-src 'unsafe-inline'; img-src data: blob:">
<title>{escape(title)}</title><style>{(ours / "page.css").read_text(encoding="utf-8")}</style></head>
<body><header><h1>{escape(title)}</h1><p>{escape(subtitle)}</p><dl>{figures}</dl><nav>{links}</nav></header>
<main>{"".join(_section(index, section) for index, section in enumerate(shown))}</main>
<footer>Made with Electrical Hub {version("electrical-hub")}. {escape(basis)}</footer>
<script>{plotly}</script><script>{(ours / "page.js").read_text(encoding="utf-8")}</script></body></html>
""",
        encoding="utf-8",
    )


def _section(index: int, section: Section) -> str:
    cards = "".join(
        f"<article{' class=wide' if card.wide else ''}><h3>{escape(card.title)}</h3>{_paragraph(card.note)}"
        f"{card.html}</article>"
        for card in section.cards
    )
    heading = f"<h2>{escape(section.title)}</h2>{_paragraph(section.intro)}"
    return f'<section id="part{index}">{heading}<div>{cards}</div></section>'


def _paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>" if text else ""
