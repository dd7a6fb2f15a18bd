"""From the site's tables to a feeder that has been checked to hang together."""

import logging
import math
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from ems.errors import InputError, suggest
from ems.network.feeder import BREAKER, DISCONNECTOR, FUSE, Component, Feeder, LoadPoint, OpenTie
from ems.series.content import is_text
from ems.series.records import MAX_BYTES, Record, read_records
from ems.site import Site
from ems.site.network import CustomerType, Network
from ems.text import decode, read_bytes

log = logging.getLogger(__name__)

MAX_ROWS = 5000
_LARGEST = 1e9
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_CRITICAL_TYPES = ("government", "industrial", "critical", "sensitive")
_DEVICES = {
    **dict.fromkeys(("", "none", "-"), ""),
    **dict.fromkeys((BREAKER, "recloser"), BREAKER),
    **dict.fromkeys((DISCONNECTOR, "switch"), DISCONNECTOR),
    FUSE: FUSE,
}
_FLAGS = dict.fromkeys(("1", "true", "yes"), True) | dict.fromkeys(("0", "false", "no"), False)

_FROM, _TO = ("from_node", "from_bus"), ("to_node", "to_bus")
_POINT, _NODE = ("load_point", "node", "bus"), ("node", "bus", "load_point")
_AVERAGE_KW = {"average_kw": 1.0, "average_mw": 1000.0}
_PEAK_KW = {"peak_kw": 1.0, "peak_mw": 1000.0, "load_kw": 1.0}
_COMPONENT_COLUMNS = (
    *("id", "kind", "one_way", "device_at_from_end", "device_at_to_end", "length_km"),
    *("failures_per_year", "failures_per_km_year", "repair_h", "repairs_per_year", "replacement_h"),
    *("r_ohm", "x_ohm", "rating_a", "rating_kva"),
)
_POINT_COLUMNS = ("customer_type", "customers", "critical", "load_kvar", "curtailable_hours_per_day", "nominal_kv")


def read_feeder(site: Site) -> Feeder:
    network = site.network
    if network is None:
        raise InputError(
            f"{site.document.path}: there is no 'network' section. Add one; configs/feeder.yaml shows how."
        )
    nodes: dict[str, int] = {}
    rows = _rows(network.components, (_FROM, _TO), _COMPONENT_COLUMNS)
    components = _components(rows, network, nodes)
    sources = [_node(name, nodes, site.place("network.source"), "the source") for name in network.source]
    ties = _rows(network.open_ties, (["node_a"], ["node_b"]), ("id", "switching_h"), 0) if network.open_ties else []
    point_rows = _rows(network.load_points, (_POINT, [*_AVERAGE_KW, *_PEAK_KW]), _POINT_COLUMNS)
    feeder = Feeder(
        site,
        network,
        list(nodes),
        list(dict.fromkeys(sources)),
        components,
        [_open_tie(row, network, nodes) for row in ties],
        _load_points(point_rows, site, network, nodes),
        network.flow.nominal_kv or _nominal_kv(point_rows),
    )
    _check_connected(feeder)
    return feeder


def _rows(path: Path, needed: Sequence[Sequence[str]], optional: Sequence[str], least: int = 1) -> list[Record]:
    """Each of `needed` lists the names under which a column may come."""
    rows = read_records(path, [], [*(name for names in needed for name in names), *optional])
    if not least <= len(rows) <= MAX_ROWS:
        raise InputError(f"{path}: it has {len(rows):,} rows below its header. Give from {least} to {MAX_ROWS:,}.")
    for names in needed:
        if rows and not any(_text(row, names) for row in rows):
            raise InputError(f"{path}: no column is headed {' or '.join(names)}, or it is empty. Add it.")
    _warn_of_code_page(path)
    return rows


def _warn_of_code_page(path: Path) -> None:
    """Nothing in a file says which code page it is in, and names read in the wrong one are garbled."""
    data = read_bytes(path, MAX_BYTES)
    if is_text(data):
        try:
            decode(data, str(path))
        except InputError:
            log.warning(
                "%s is not Unicode, so it is read as Windows-1252. If names look wrong, save it as UTF-8.", path
            )


def _text(row: Record, columns: Iterable[str]) -> str:
    """Of the first that is filled, as one line, and with its accents in one form so that equal names match."""
    written = unicodedata.normalize("NFC", next(filter(None, map(row.text, columns)), ""))
    return " ".join(_CONTROL.sub(" ", written).split())


def _name(row: Record, columns: Sequence[str]) -> str:
    if name := _text(row, columns):
        return name
    raise InputError(f"{row.place}: {columns[0]} is empty. Give a name.")


def _number(row: Record, column: str, least: float = 0.0, most: float = _LARGEST) -> float | None:
    value = row.number(column, math.nan)
    if value < least or value > most:
        raise InputError(f"{row.place}, column '{column}': {value:g} is out of range. Give {least:g} to {most:g}.")
    return None if math.isnan(value) else value


def _power_kw(row: Record, columns: Mapping[str, float]) -> float | None:
    return next((value * kw for name, kw in columns.items() if (value := _number(row, name)) is not None), None)


def _word(row: Record, column: str, choices: Iterable[str]) -> str:
    word = row.text(column).casefold()
    if word and word not in choices:
        hint = suggest(word, filter(None, choices))
        raise InputError(f"{row.place}, column '{column}': '{row.text(column)}' is not known. {hint}")
    return word


def _node(name: str, nodes: Mapping[str, int], place: str, user: str) -> int:
    if name not in nodes:
        raise InputError(f"{place}: {user} is at node '{name}', which no component touches. {suggest(name, nodes)}")
    return nodes[name]


def _unique(name: str, row: Record, seen: dict[str, str]) -> str:
    if name in seen:
        raise InputError(f"{row.place}: '{name}' was listed before ({seen[name]}). Give each row a name of its own.")
    seen[name] = row.place
    return name


def _components(rows: Sequence[Record], network: Network, nodes: dict[str, int]) -> list[Component]:
    replacing = network.protection is not None and network.protection.replace_transformers
    components, seen = list[Component](), dict[str, str]()
    for row in rows:
        first, second = _name(row, _FROM), _name(row, _TO)
        name = _text(row, ["id"]) or f"{first}-{second}"
        if name in seen and not _text(row, ["id"]):
            name = f"{name} #{len(components) + 1}"
        if first == second:
            raise InputError(f"{row.place}: component '{name}' begins and ends at '{first}'. Correct one end.")
        length_km, rate = _number(row, "length_km"), _number(row, "failures_per_year")
        if rate is None and (per_km := _number(row, "failures_per_km_year")) is not None:
            rate = per_km * length_km if length_km is not None else _without_length(row, name, per_km)
        repairs = _number(row, "repairs_per_year", 0.01)
        repair_h = _number(row, "repair_h", most=1e6) or (8760 / repairs if repairs else None)
        at_from, at_to = (_DEVICES[_word(row, f"device_at_{end}_end", _DEVICES)] for end in ("from", "to"))
        components.append(
            Component(
                name=_unique(name, row, seen),
                place=row.place,
                ends=(nodes.setdefault(first, len(nodes)), nodes.setdefault(second, len(nodes))),
                devices=(at_from, at_to),
                kind=row.text("kind").casefold(),
                one_way=_FLAGS.get(_word(row, "one_way", _FLAGS), False),
                length_km=length_km or 0.0,
                failures_per_year=rate,
                down_h=(_number(row, "replacement_h", most=1e6) if replacing else None) or repair_h,
                r_ohm=_number(row, "r_ohm"),
                x_ohm=_number(row, "x_ohm", -_LARGEST),
                rating_a=_number(row, "rating_a") or None,
                rating_kva=_number(row, "rating_kva") or None,
            )
        )
    return components


def _without_length(row: Record, name: str, per_km: float) -> float | None:
    if per_km == 0:
        return 0.0
    problem = f"{row.place}: component '{name}' has failures_per_km_year, but length_km is empty. Give its length."
    if _number(row, "r_ohm") is None:
        raise InputError(problem)
    log.warning("%s", problem)  # a power flow does without it
    return None


def _open_tie(row: Record, network: Network, nodes: Mapping[str, int]) -> OpenTie:
    names = _name(row, ["node_a"]), _name(row, ["node_b"])
    name = _text(row, ["id"]) or "-".join(names)
    first, second = (_node(end, nodes, row.place, f"open tie '{name}'") for end in names)
    switching_h = _number(row, "switching_h", most=8760)
    if switching_h is None and network.protection is None:
        raise InputError(f"{row.place}: open tie '{name}' has no switching_h. Give the hours that closing it takes.")
    return OpenTie(name, (first, second), switching_h or 0.0)


def _load_points(rows: Sequence[Record], site: Site, network: Network, nodes: Mapping[str, int]) -> list[LoadPoint]:
    types = {name.casefold(): terms for name, terms in network.customer_types.items()}
    seen: dict[str, str] = {}
    every = [_load_point(row, _unique(_name(row, _POINT), row, seen), types, nodes) for row in rows]
    used = {point.customer_type for point in every}
    for name in network.customer_types:
        if name.casefold() not in used:
            place = site.place(f"network.customer_types.{name}")
            raise InputError(f"{place}: no load point has this customer_type. {suggest(name, sorted(used - {''}))}")
    # A table of buses also lists those where nothing is connected.
    points = [point for point in every if point.customers or point.peak_kw or point.average_kw or point.fixed_kvar]
    if not any(point.customers for point in points):
        raise InputError(f"{network.load_points}: there are no customers. Give a load point some load and customers.")
    return points


def _load_point(row: Record, name: str, types: Mapping[str, CustomerType], nodes: Mapping[str, int]) -> LoadPoint:
    average_kw, peak_kw = _power_kw(row, _AVERAGE_KW), _power_kw(row, _PEAK_KW)
    if average_kw is None and peak_kw is None:
        raise InputError(f"{row.place}: load point '{name}' has no load. Give its average or its peak; 0 for none.")
    if average_kw is not None and peak_kw is not None and average_kw > peak_kw:
        raise InputError(
            f"{row.place}: load point '{name}' has an average above its peak. Check both, and their units."
        )
    kind = _text(row, ["customer_type"]).casefold()
    terms = types.get(kind, CustomerType())
    critical = kind in _CRITICAL_TYPES if terms.critical is None else terms.critical
    quota_h = _number(row, "curtailable_hours_per_day", most=24)
    own = {
        "critical": _FLAGS.get(_word(row, "critical", _FLAGS), critical),
        "curtailable_hours_per_day": terms.curtailable_hours_per_day if quota_h is None else quota_h,
    }
    stated_kw, kvar = peak_kw or average_kw, _number(row, "load_kvar", -_LARGEST) or 0.0
    customers = _number(row, "customers")
    if customers is None and stated_kw and row.has("customers"):
        raise InputError(f"{row.place}: load point '{name}' has no number of customers. Give one.")
    return LoadPoint(
        name=name,
        node=_node(_name(row, _NODE), nodes, row.place, f"load point '{name}'"),
        customer_type=kind,
        terms=terms.model_copy(update=own),
        customers=float(bool(stated_kw)) if customers is None else customers,
        average_kw=average_kw,
        peak_kw=peak_kw,
        kvar_per_kw=kvar / stated_kw if stated_kw else 0.0,
        fixed_kvar=0.0 if stated_kw else kvar,
    )


def _nominal_kv(rows: Sequence[Record]) -> float | None:
    """With several levels, only the site file can say to which of them the impedances are referred."""
    levels = {_number(row, "nominal_kv", 0.1, 1000) for row in rows} - {None}
    return levels.pop() if len(levels) == 1 else None


def _check_connected(feeder: Feeder) -> None:
    fed, network = feeder.fed, feeder.network
    if stranded := [point for point in feeder.load_points if point.node not in fed]:
        others = f" (nor can {len(stranded) - 1} more)" if len(stranded) > 1 else ""
        part = _listed([feeder.nodes[node] for node in feeder.distances_km([stranded[0].node]) if node not in fed])
        raise InputError(
            f"{network.components}: load point '{stranded[0].name}' cannot be reached from the source{others}. "
            f"Nothing feeds {part}: check these names and any one_way, or add the component that does."
        )
    if idle := [name for node, name in enumerate(feeder.nodes) if node not in fed]:
        log.warning("%s: nothing feeds %s. Check these names.", network.components, _listed(idle))


def _listed(names: Sequence[str]) -> str:
    return ", ".join(f"'{name}'" for name in names[:8]) + (f" and {len(names) - 8} more" if len(names) > 8 else "")
