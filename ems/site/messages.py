"""Validation failures in a user's words: the place, the problem and the mend."""

import re
from collections.abc import Iterator
from typing import Any, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from ems.errors import suggest
from ems.site.base import KeyProblem, Secret, holds
from ems.site.document import Document, Keys, child

_MAX_LISTED = 10
_BOUNDS = {
    "greater_than": "more than {gt:g}",
    "greater_than_equal": "at least {ge:g}",
    "less_than": "less than {lt:g}",
    "less_than_equal": "at most {le:g}",
}
_KINDS = {
    "float": "a number",
    "finite": "a finite number",
    "int": "a whole number",
    "bool": "true or false",
    "string": "text, in quotes",
    "path": "a path",
    "list": "a list, each item beginning with '- '",
    "tuple": "a list in square brackets",
    "model": "keys and values, indented below it or in braces",
    "dict": "keys and values, indented below it or in braces",
}


def explain(error: ValidationError, model: type[BaseModel], document: Document) -> str:
    details = error.errors()
    # A misspelt key is both unknown and missing; the first says it all.
    misspelt = {detail["loc"][:-1] for detail in details if detail["type"] == "extra_forbidden"}
    problems: dict[Keys, str] = {}
    for detail in details:
        if detail["type"] != "missing" or detail["loc"][:-1] not in misspelt:
            keys = _keys(detail, document)
            problems.setdefault(keys, f"{document.place(keys)}: {_problem(detail, keys, model, document)}")
    listed = list(problems.values())
    more = [f"and {len(listed) - _MAX_LISTED} more."] if len(listed) > _MAX_LISTED else []
    return "\n  ".join(listed[:_MAX_LISTED] + more)


def _keys(detail: ErrorDetails, document: Document) -> Keys:
    """The error's location in the file, without the labels that pydantic adds for a union's branches."""
    keys: list[str | int] = []
    node = document.data
    for position, key in enumerate(detail["loc"], start=1):
        present = key in node if isinstance(node, dict) else isinstance(node, list) and isinstance(key, int)
        if present or (detail["type"] == "missing" and position == len(detail["loc"])):
            keys.append(key)
            node = child(node, key)
    cause = detail.get("ctx", {}).get("error")
    if isinstance(cause, KeyProblem):
        keys += [int(word) if word.isdecimal() else word for word in cause.key.split(".")]
    return tuple(keys)


def _problem(detail: ErrorDetails, keys: Keys, model: type[BaseModel], document: Document) -> str:
    kind, context = detail["type"], detail.get("ctx", {})
    if kind == "extra_forbidden":
        return _unknown_key(keys, model)
    if kind == "missing":
        if isinstance(keys[-1], int):
            return "the list is too short. Add the missing value."
        return "add the line 'version: 1'." if keys == ("version",) else "this key is required. Add it."
    if "error" in context:
        return str(context["error"])
    given = _given(keys, model, document)
    if kind in _BOUNDS:
        percent = context.get("le") == 1 and isinstance(detail["input"], int | float) and detail["input"] <= 100
        return f"give {_BOUNDS[kind].format(**context)}{given}.{' Shares run from 0 to 1.' if percent else ''}"
    if kind in ("literal_error", "enum"):
        newer = " A later version needs a later release of ems." if keys == ("version",) else ""
        return f"give {context['expected']}{given}.{newer}"
    if wanted := _KINDS.get(kind.partition("_")[0] if "too_" not in kind and "pattern" not in kind else ""):
        text = detail["input"] if isinstance(detail["input"], str) and "number" in wanted else ""
        hint = " Write it with a decimal point, and without a unit or separators." if re.search(r"\d", text) else ""
        return f"give {wanted}{given}.{hint}"
    return f"{detail['msg'].replace(' after validation', '')}. Correct it."


def _unknown_key(keys: Keys, model: type[BaseModel]) -> str:
    key = str(keys[-1])
    if key.isdecimal():
        return "unknown key. If this is the end of a number, write it with a decimal point and no comma."
    known = [name for section in _models(_annotation(model, keys[:-1])) for name in _fields(section)]
    return f"unknown key. {suggest(key, known)}"


def _given(keys: Keys, model: type[BaseModel], document: Document) -> str:
    """The value as written, so that neither a secret nor a variable's content is echoed."""
    value = document.data
    for key in keys:
        value = child(value, key)
    if value is None:
        return "; it is empty"
    annotation = _annotation(model, keys)
    if isinstance(value, dict | list) or holds(annotation, Secret) or any(_models(annotation)):
        return ""
    return f", not {value!r:.60}"


def _fields(model: type[BaseModel]) -> dict[str, Any]:
    return {field.alias or name: field.annotation for name, field in model.model_fields.items()}


def _models(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for inner in get_args(annotation):
        yield from _models(inner)


def _annotation(annotation: Any, keys: Keys) -> Any:
    """The type of the field at `keys`. Indexes and the keys of free mappings stay within their container's type."""
    for key in keys:
        found = [fields[key] for section in _models(annotation) if key in (fields := _fields(section))]
        if mapping := next((part for part in (annotation, *get_args(annotation)) if get_origin(part) is dict), None):
            annotation = get_args(mapping)[1]
        elif found:
            annotation = found[0]
    return annotation
