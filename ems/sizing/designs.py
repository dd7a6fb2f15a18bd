"""From values by dotted key to a site: one design as a checked file, or a whole batch as arrays."""

from collections.abc import Iterator, Mapping
from typing import Any

from pydantic import BaseModel

from ems.errors import InputError, suggest
from ems.site import Site
from ems.site.document import Keys
from ems.site.editing import with_values
from ems.sizing.variables import RULES
from ems.strategies.hub import hub


def designed(site: Site, values: Mapping[str, Any]) -> Site:
    """The site with these keys set. A unit's `type` names an entry of its catalogue."""
    changes: dict[str, Any] = {}
    catalogue = (site.document.data.get("sizing") or {}).get("catalogue") or {}
    for unit, types in catalogue.items():
        if f"{unit}.type" in values:
            name = str(values[f"{unit}.type"])
            if name not in types:
                raise InputError(
                    f"{site.place(f'sizing.catalogue.{unit}')}: there is no type '{name}'. {suggest(name, types)}"
                )
            changes |= _flattened(unit, types[name])
    if any(key.startswith(f"{RULES}.") for key in values):
        changes[RULES] = hub(site).parameters["rules"]
    typed = {f"{unit}.type" for unit in catalogue}
    return with_values(site, changes | {key: value for key, value in values.items() if key not in typed})


def _flattened(prefix: str, keys: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    for key, value in keys.items():
        if isinstance(value, dict):
            yield from _flattened(f"{prefix}.{key}", value)
        else:
            yield f"{prefix}.{key}", value


def value_at(site: Site, dotted: str) -> Any:
    """The value in force, a default included; None where there is none."""
    node: Any = site
    for key in site.document.resolve(dotted):
        if isinstance(node, BaseModel):
            node = dict(node).get(str(key))
        elif isinstance(node, list | tuple):
            node = node[int(key)] if str(key).isdecimal() and int(key) < len(node) else None
        else:
            node = node.get(key) if isinstance(node, dict) else None
    return node


def with_arrays(node: Any, arrays: Mapping[Keys, Any]) -> Any:
    """An unchecked copy in which these keys hold an array of designs."""
    if () in arrays:
        return arrays[()]
    below: dict[Any, dict[Keys, Any]] = {}
    for keys, array in arrays.items():
        below.setdefault(keys[0], {})[keys[1:]] = array
    if isinstance(node, BaseModel):
        return node.model_copy(update={key: with_arrays(getattr(node, key), rest) for key, rest in below.items()})
    items = list(node)
    for key, rest in below.items():
        items[int(key)] = with_arrays(items[int(key)], rest)
    return items
