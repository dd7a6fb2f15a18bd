"""Changed copies of a site, in memory and on disk."""

import io
import json
import os
from collections.abc import Mapping
from contextlib import suppress
from copy import deepcopy
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import BaseModel
from ruamel.yaml import YAML
from ruamel.yaml.comments import CommentedSeq
from ruamel.yaml.error import YAMLError

from ems.errors import InputError, suggest
from ems.site.document import child, parse_document
from ems.site.loading import site_from
from ems.site.model import Site


def with_values(site: Site, values: Mapping[str, Any]) -> Site:
    """A validated copy with these dotted keys set, such as `pv.roof.rated_kw`. None removes a key or a list item."""
    document = replace(site.document, data=deepcopy(site.document.data))
    for dotted, value in values.items():
        *parents, last = document.resolve(dotted)
        node = document.data
        for key in parents:
            _check_member(site, dotted, node, key)
            if child(node, key) is None:
                node[key] = {}
            node = node[key]
        _check_member(site, dotted, node, last)
        if value is not None:
            node[last] = json.loads(json.dumps(value, default=lambda array: array.tolist()))
        elif child(node, last) is not None:
            del node[last]
    return site_from(document)


def _check_member(site: Site, dotted: str, node: Any, key: str | int) -> None:
    if isinstance(node, list) and child(node, key) is None:
        names = [str(child(item, "name") or index) for index, item in enumerate(node)]
        raise InputError(f"{site.place(dotted)}: there is no '{key}' in this list. {suggest(str(key), names)}")
    if not isinstance(node, list | dict):
        raise InputError(f"{site.place(dotted)}: '{key}' lies below a plain value. Shorten the path.")


def write_site(site: Site, target: Path, heading: str = "") -> None:
    """Writes the site with its comments, its `${NAME}`s unread, and its paths right for the new place."""
    data = _rebased(site.document.data, site, target.resolve().parent)
    text = _dump(_updated(None, data))
    # Comments are kept only if the result reads back the same: aliases, for one, share their edits.
    with suppress(YAMLError, InputError):
        commented = _dump(_updated(_yaml().load(site.document.text), data))
        text = commented if parse_document(commented, target).data == data else text
    target.write_text("".join(f"# {line}\n" for line in heading.splitlines()) + text, encoding="utf-8")


def _rebased(written: Any, loaded: Any, folder: Path) -> Any:
    if isinstance(loaded, Path) and isinstance(written, str):
        if written.startswith(("~", "${")) or Path(written).is_absolute():
            return written
        try:
            return Path(os.path.relpath(loaded, folder)).as_posix()
        except ValueError:  # another drive
            return loaded.as_posix()
    if isinstance(loaded, BaseModel):
        loaded = {field.alias or name: getattr(loaded, name) for name, field in type(loaded).model_fields.items()}
    if isinstance(written, dict) and isinstance(loaded, dict):
        return {key: _rebased(value, loaded.get(key), folder) for key, value in written.items()}
    if isinstance(written, list) and isinstance(loaded, list) and len(written) == len(loaded):
        return [_rebased(*pair, folder) for pair in zip(written, loaded, strict=True)]
    return written


def _updated(node: Any, data: Any) -> Any:
    """`node`, as the round-trip loader gave it, changed as little as possible to hold `data`."""
    if isinstance(data, dict):
        node = node if isinstance(node, dict) else {}
        for key in set(node) - set(data):
            del node[key]
        for key, value in data.items():
            node[key] = _updated(node.get(key), value)
        return node
    if isinstance(data, list):
        if node == data:
            return node
        if not isinstance(node, CommentedSeq) or len(node) != len(data):
            node = CommentedSeq([None] * len(data))
        if any(isinstance(item, list) for item in data):
            node.fa.set_block_style()
        elif not any(isinstance(item, dict) for item in data):
            node.fa.set_flow_style()
        for index, item in enumerate(data):
            new = _updated(node[index], item)
            # Plain assignment would cast the new value to the old one's format.
            list.__setitem__(node, index, new)
        return node
    return node if node == data and isinstance(node, bool) == isinstance(data, bool) else data


def _yaml() -> YAML:
    yaml = YAML()
    yaml.preserve_quotes = True
    yaml.width = 120
    yaml.indent(mapping=2, sequence=4, offset=2)
    return yaml


def _dump(node: Any) -> str:
    stream = io.StringIO()
    _yaml().dump(node, stream)
    return stream.getvalue()
