"""A feeder's single-line drawing in SVG, with its nodes coloured by a figure."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from html import escape

import numpy as np

from ems.network.feeder import BREAKER, DISCONNECTOR, FUSE, Component, Feeder
from ems.reports.feeder_layout import Layout, Point, lay_out
from ems.reports.page import Card

_INK, _SOFT, _WIRE, _PLANT, _ALARM = "#17232e", "#5b6b79", "#8796a3", "#10303f", "#c0392b"
_RAMP = ("#2a8fa3", "#9ccfb8", "#f6e3a1", "#ee9b4a", "#b8322a")
_SIDE_BY_SIDE_PX = 720
_DASHED = f'stroke="{_WIRE}" stroke-width="1.5" stroke-dasharray="4 3"'
_SYMBOLS = {
    BREAKER: f'<rect x="-4.5" y="-4.5" width="9" height="9" fill="{_INK}"/>',
    DISCONNECTOR: '<path d="M-6 0H6" stroke="#fff" stroke-width="5"/>'
    f'<path d="M-6 0L6-6M6-3V3" stroke="{_INK}" stroke-width="1.5"/>',
    FUSE: f'<rect x="-5" y="-2.5" width="10" height="5" fill="#fff" stroke="{_INK}"/>',
    "transformer": f'<g stroke="{_INK}"><circle cx="-3" r="5" fill="#fff"/><circle cx="3" r="5" fill="#fff"/>'
    '<circle cx="-3" r="5" fill="none"/></g>',
}
_KEYS = _SYMBOLS | {
    "open tie": f'<path d="M-9 0H9" {_DASHED}/>',
    "overloaded": f'<path d="M-9 0H9" stroke="{_ALARM}" stroke-width="4"/>',
}


@dataclass(frozen=True)
class Scale:
    """Colours by the distance from `good`, either way, up to that of `bad`. Drawings that are compared share one."""

    label: str
    good: float
    bad: float
    text: Callable[[float], str]

    def colour(self, value: float) -> str:
        share = abs((value - self.good) / (self.bad - self.good)) if self.bad != self.good else 0.0
        channels = np.array([list(bytes.fromhex(stop[1:])) for stop in _RAMP]).T
        return "#" + bytes(round(np.interp(share, np.linspace(0, 1, len(_RAMP)), each)) for each in channels).hex()


@dataclass(frozen=True)
class View:
    title: str
    note: str
    values: Mapping[int, float]
    """By node."""
    plant: Mapping[int, str] = field(default_factory=dict)
    """A few words for each node with a hub or a unit."""
    overloaded: Collection[int] = ()


def drawings(feeder: Feeder, scale: Scale | None, views: Sequence[View]) -> list[Card]:
    layout = lay_out(feeder)
    width, height = layout.size
    wide = width > _SIDE_BY_SIDE_PX or len(views) == 1
    # A long feeder scrolls rather than shrink past reading.
    style = f"display:block;margin:auto;width:100%;max-width:{1.3 * width:.0f}px;min-width:{0.7 * width:.0f}px"
    cards = []
    for view in views:
        picture = (
            f'<div class="scroll"><svg class="feeder" viewBox="0 0 {width:.0f} {height:.0f}" style="{style}" '
            f'role="img" aria-label="{escape(view.title)}" font-size="12">{_wires(feeder, layout, view)}'
            f"{_nodes(feeder, layout, scale, view)}</svg></div>"
        )
        cards.append(Card(view.title, picture + _legend(feeder, scale, view), view.note, wide))
    return cards


def _wires(feeder: Feeder, layout: Layout, view: View) -> str:
    wires, marks, drawn = [], [], set()
    leads_to: dict[int, list[str]] = defaultdict(list)

    def loop(ends: tuple[int, int]) -> str:
        """A curve where nothing is in the way; otherwise a stub at each end, which names the other."""
        if path := layout.bow(*ends):
            return path
        for near, far in (ends, ends[::-1]):
            leads_to[near].append(feeder.nodes[far])
        return "".join(f"M{layout.at[end][0]:.0f} {layout.at[end][1]:.0f}l-18 20" for end in ends)

    for index, component in enumerate(feeder.components):
        first, second = component.ends
        if first not in layout.at or second not in layout.at:
            continue
        far, near = (first, second) if layout.parent.get(first) == second else (second, first)
        if layout.parent.get(far) == near and far not in drawn:
            drawn.add(far)
            (x0, y0), (x1, y1) = layout.at[near], layout.at[far]
            path = f"M{x0:.0f} {y0:.0f}V{y1:.0f}H{x1:.0f}"
            start = (x0, y0) if x0 == x1 else (x0, y1)
            marks.append(_symbols(component, start, (x1, y1), component.devices[:: 1 if near == first else -1]))
        else:
            path = loop(component.ends)
        colour, width = (_ALARM, 4) if index in view.overloaded else (_WIRE, 1.5 if far in layout.spurs else 2.5)
        wires.append(f'<path d="{path}" stroke="{colour}" stroke-width="{width}">{_tip(component.name)}</path>')
    for tie in feeder.open_ties:
        if all(end in layout.at for end in tie.ends):
            wires.append(f'<path d="{loop(tie.ends)}" {_DASHED}>{_tip(tie.name)}</path>')
    for node, names in leads_to.items():
        x, y = layout.at[node]
        marks.append(f'<g font-size="11">{_text("to " + ", ".join(names), x - 13, y + 32, "end", _SOFT)}</g>')
    return f'<g fill="none" stroke-linejoin="round">{"".join(wires)}</g>{"".join(marks)}'


def _symbols(component: Component, start: Point, end: Point, devices: Sequence[str]) -> str:
    length = math.dist(start, end)
    turn = math.degrees(math.atan2(end[1] - start[1], end[0] - start[0]))
    gap = min(24.0, length / 2 if length < 40 else length / 3.5)
    places = [(devices[0], gap), (devices[1], length - gap), (component.kind, length * 0.4)]
    marks = "".join(
        f'<g transform="translate({at:.0f})">{_SYMBOLS[name]}</g>' for name, at in places if name in _SYMBOLS
    )
    return f'<g transform="translate({start[0]:.0f} {start[1]:.0f}) rotate({turn:.0f})">{marks}</g>' if marks else ""


def _nodes(feeder: Feeder, layout: Layout, scale: Scale | None, view: View) -> str:
    loaded, parts = {point.node for point in feeder.load_points}, []
    for node, (x, y) in layout.at.items():
        name, value = feeder.nodes[node], view.values.get(node, math.nan)
        shown, fill = (scale.text(value), scale.colour(value)) if scale and not math.isnan(value) else ("", "")
        mark = _plant(view.plant[node]) if node in view.plant else ""
        if node in feeder.sources:
            mark += f'<rect x="-4" y="-16" width="8" height="32" rx="2" fill="{_INK}"/>' + _text(
                name, 0, -23, "middle", _INK
            )
        elif node in loaded:
            mark += f'<circle r="10" fill="{fill or "#dfe6eb"}" stroke="#fff" stroke-width="2"/>'
            (left, top), anchor = ((15, -2), "start") if node in layout.spurs else ((0, -29), "middle")
            mark += _text(name, left, top if shown else top + 8, anchor, _SOFT) + _text(
                shown, left, top + 14, anchor, _INK
            )
        elif node not in layout.spurs:
            mark += f'<circle r="{5.5 if fill else 4}" fill="{fill or _INK}"/>{_text(name, -7, -8, "end", _SOFT)}'
        parts.append(f'<g transform="translate({x:.0f} {y:.0f})">{_tip(f"{name} {shown}".strip())}{mark}</g>')
    return "".join(parts)


def _plant(words: str) -> str:
    width = 14 + 6.2 * len(words)
    return (
        f'<path d="M0 0L16 18" stroke="{_PLANT}" stroke-width="2.5"/>'
        f'<rect x="9" y="15" width="{width:.0f}" height="20" rx="5" fill="{_PLANT}"/>'
        f'<text x="{9 + width / 2:.0f}" y="29" text-anchor="middle" fill="#fff" font-size="11" font-weight="600">'
        f"{escape(words)}</text>"
    )


def _text(words: str, x: float, y: float, anchor: str, colour: str) -> str:
    words = words if len(words) <= 16 else f"{words[:15]}…"
    paint = f'fill="{colour}" font-weight="{600 if colour == _INK else 400}" stroke="#fff" stroke-width="3"'
    return f'<text x="{x}" y="{y}" text-anchor="{anchor}" {paint} paint-order="stroke">{escape(words)}</text>'


def _tip(words: str) -> str:
    return f"<title>{escape(words)}</title>"


def _legend(feeder: Feeder, scale: Scale | None, view: View) -> str:
    used = {name for each in feeder.components for name in (*each.devices, each.kind)}
    used |= {name for name, there in (("open tie", feeder.open_ties), ("overloaded", view.overloaded)) if there}
    line = f'<path d="M-11 0H11" stroke="{_WIRE}" stroke-width="1.5"/>'
    items = [
        f'<svg width="22" height="14" viewBox="-11 -7 22 14">{line if name in _SYMBOLS else ""}{symbol}</svg>{name}'
        for name, symbol in _KEYS.items()
        if name in used
    ]
    if scale:
        ramp = f"linear-gradient(90deg,{','.join(_RAMP)})"
        bar = f'<i style="width:130px;height:8px;border-radius:4px;background:{ramp}"></i>'
        items.insert(0, f"{escape(scale.label)}&ensp;{scale.text(scale.good)}{bar}{scale.text(scale.bad)}")
    spans = "".join(f'<span style="display:flex;align-items:center;gap:6px">{item}</span>' for item in items)
    return f'<div style="display:flex;flex-wrap:wrap;gap:6px 18px;font-size:12px;color:{_SOFT}">{spans}</div>'
