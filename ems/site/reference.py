"""The site file described from its models: a JSON Schema for editors, and the reference page."""

import json
from collections.abc import Iterator
from typing import Any

from ems.site.model import Site

_HEADING = """# Site file reference

Every key of the [site file](site-file.md). This page is the output of `ems schema --markdown`.
"""
_BOUNDS = {"minimum": ">=", "exclusiveMinimum": ">", "maximum": "<=", "exclusiveMaximum": "<"}
_KINDS = {"string": "text", "integer": "whole number", "boolean": "true or false", "number": "number"}
_PRACTICALLY_UNBOUNDED = 1e15


def json_schema() -> dict[str, Any]:
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **Site.model_json_schema()}


def markdown() -> str:
    schema = json_schema()
    sections = {"Site": schema}
    queue = [schema]
    for section in queue:
        for name in _references(section.get("properties", section)):
            if name not in sections:
                sections[name] = schema["$defs"][name]
                queue.append(sections[name])
    return _HEADING + "".join(_section(name, section) for name, section in sections.items())


def _references(node: Any) -> Iterator[str]:
    if isinstance(node, dict) and "$ref" in node:
        yield node["$ref"].rpartition("/")[2]
    elif isinstance(node, dict | list):
        for item in node.values() if isinstance(node, dict) else node:
            yield from _references(item)


def _section(name: str, section: dict[str, Any]) -> str:
    text = f"\n## {name}\n\n{_one_line(section.get('description', ''))}\n"
    if "properties" not in section:
        return f"{text}\n{_kind(section)}\n"
    text += "\n| Key | Value | Default | Meaning |\n|---|---|---|---|\n"
    for key, field in section["properties"].items():
        default = "" if field.get("default") is None else f"`{json.dumps(field['default'])}`"
        default = "required" if key in section.get("required", ()) else default
        text += f"| `{key}` | {_kind(field)} | {default} | {_one_line(field.get('description', ''))} |\n"
    return text


def _one_line(text: str) -> str:
    return " ".join(text.split()).replace("|", "\\|")


def _kind(field: Any) -> str:
    if not isinstance(field, dict) or not field:
        return "any value"
    if "$ref" in field:
        name = next(_references(field))
        return f"[{name}](#{name.lower()})"
    if options := field.get("anyOf") or field.get("oneOf"):
        return " or ".join(dict.fromkeys(_kind(option) for option in options if option.get("type") != "null"))
    if "enum" in field or "const" in field:
        return ", ".join(f"`{choice}`" for choice in field.get("enum") or [field["const"]])
    if "prefixItems" in field:
        return f"[{'; '.join(map(_kind, field['prefixItems']))}]"
    if field.get("type") == "array":
        return f"list of {_kind(field.get('items'))}"
    if field.get("type") == "object":
        return f"mapping to {_kind(field.get('additionalProperties'))}"
    if field.get("format") in ("path", "password"):
        return "path" if field["format"] == "path" else "secret"
    shown = [key for key in _BOUNDS if key in field and abs(field[key]) < _PRACTICALLY_UNBOUNDED]
    bounds = " and ".join(f"{_BOUNDS[key]} {field[key]:g}" for key in shown)
    return f"{_KINDS.get(field.get('type', ''), 'any value')} {bounds}".strip()
