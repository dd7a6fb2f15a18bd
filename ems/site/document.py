"""A YAML file as plain data, with the line of every key. Site files, profiles and scenarios are read through this."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, events
from ruamel.yaml.error import MarkedYAMLError, YAMLError

from ems.errors import InputError
from ems.text import decode, read_bytes

MAX_BYTES = 2**18
MAX_DEPTH = 20
MAX_VALUES = 20_000

Keys = tuple[str | int, ...]

# YAML 1.2's core schema. A leading zero keeps a value as text, so that a PIN survives; number fields still take it.
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_INTEGER = re.compile(r"[-+]?(0|[1-9]\d{0,30})|0x[0-9a-fA-F]{1,16}", re.ASCII)
_FLOAT = re.compile(r"[-+]?(\.\d+|(0|[1-9]\d*)(\.\d*)?)([eE][-+]?\d+)?", re.ASCII)
_BARE_VARIABLE = re.compile(r"[\[{,:][ \t]*\$\{\w+\}[ \t]*[,}\]]")


@dataclass(frozen=True)
class Document:
    path: Path
    text: str
    data: Any
    lines: dict[Keys, int]

    def resolve(self, dotted: str) -> Keys:
        """`pv.roof.rated_kw` as `("pv", 0, "rated_kw")`. A list item goes by its name, dots and all, or its index."""
        keys: list[str | int] = []
        node, rest = self.data, dotted
        while rest:
            word = rest.partition(".")[0]
            key: str | int = word
            if isinstance(node, list):
                names = {_name(item, index): index for index, item in enumerate(node)}
                word = max((name for name in names if f"{rest}.".startswith(f"{name}.")), key=len, default=word)
                key = names.get(word, int(word) if word.isdecimal() else word)
            elif isinstance(node, dict):
                key = word = max((name for name in node if f"{rest}.".startswith(f"{name}.")), key=len, default=word)
            keys.append(key)
            node, rest = child(node, key), rest[len(word) + 1 :]
        return tuple(keys)

    def dotted(self, keys: Sequence[str | int]) -> str:
        words, node = [], self.data
        for key in keys:
            node = child(node, key)
            words.append(_name(node, key) if isinstance(key, int) else key)
        return ".".join(words)

    def place(self, key: str | Keys) -> str:
        """The file, the line of the key or of its nearest parent, and the key."""
        keys = self.resolve(key) if isinstance(key, str) else key
        line = next((self.lines[keys[:n]] for n in range(len(keys), 0, -1) if keys[:n] in self.lines), None)
        return f"{self.path}{f', line {line}' if line else ''}{f', {self.dotted(keys)}' if keys else ''}"


def child(node: Any, key: str | int) -> Any:
    """The value under a key or index, or None."""
    if isinstance(node, dict):
        return node.get(key)
    return node[key] if isinstance(node, list) and isinstance(key, int) and key < len(node) else None


def _name(item: Any, index: int) -> str:
    name = child(item, "name")
    return str(name) if isinstance(name, str | int) and str(name).strip() else str(index)


def read_document(path: Path) -> Document:
    return parse_document(decode(read_bytes(path, MAX_BYTES), str(path)), path)


def parse_document(text: str, path: Path) -> Document:
    # Text copied from a page or a word processor is indented with no-break spaces.
    text = re.sub(r"(?m)^[ \xa0]+|(?<=[:-])\xa0", lambda match: " " * len(match[0]), text)
    builder = _Builder(path)
    try:
        data = builder.document(YAML(typ="safe", pure=True).parse(text))
    except MarkedYAMLError as error:
        raise InputError(_syntax_message(error, text, path)) from None
    except (YAMLError, AssertionError, OverflowError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        line = text.count("\n", 0, getattr(error, "position", 0)) + 1
        raise InputError(f"{path}, line {line}: this is not YAML text. Remove stray or control characters.") from None
    return Document(path, text, data, builder.lines)


def _syntax_message(error: MarkedYAMLError, text: str, path: Path) -> str:
    # The line itself is never quoted: it may hold a password.
    mark = error.problem_mark or error.context_mark
    number = mark.line if mark else 0
    line = "".join(text.split("\n")[number : number + 1])
    if "\t" in line:
        mend = "Use spaces, not tabs."
    elif _BARE_VARIABLE.search(line):
        mend = 'Inside braces, put quotes around a variable: "${NAME}".'
    elif "escape" in str(error.problem):
        mend = "Write paths with forward slashes, or in single quotes."
    else:
        mend = "Check the indentation, brackets and quotes here and on the line before."
    return f"{path}, line {number + 1}: this is not valid YAML ({error.problem}). {mend}"


class _Builder:
    """Builds data from the parser's events, so that depth and aliases are bounded before they cost anything."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.lines: dict[Keys, int] = {}
        self._anchors: dict[str, Any] = {}
        self._count = 0

    def document(self, stream: Iterator[Any]) -> Any:
        data = None
        for event in stream:
            if isinstance(event, events.DocumentStartEvent):
                found = self._value(next(stream), stream, ())
                if data is not None and found is not None:
                    raise self._error(event, "a second document begins here. Remove the '---' or what follows it.")
                data = found if data is None else data
        return data

    def _error(self, event: Any, problem: str) -> InputError:
        return InputError(f"{self.path}, line {event.start_mark.line + 1}: {problem}")

    def _admit(self, event: Any, depth: int) -> None:
        self._count += 1
        if depth > MAX_DEPTH:
            raise self._error(event, f"values are nested more than {MAX_DEPTH} deep. Flatten them.")
        if self._count > MAX_VALUES:
            raise self._error(event, f"the file holds more than {MAX_VALUES:,} values, aliases included. Shorten it.")

    def _value(self, event: Any, stream: Iterator[Any], keys: Keys) -> Any:
        self._admit(event, len(keys))
        if isinstance(event, events.AliasEvent):
            if event.anchor not in self._anchors:
                raise self._error(event, "this alias has no anchor before it. Quote text that begins with '*'.")
            return self._copy(self._anchors[event.anchor], event, len(keys))
        if event.tag is not None:
            raise self._error(event, "YAML tags are not read. Quote text that begins with '!'.")
        value: Any
        if isinstance(event, events.ScalarEvent):
            value = _whole_characters(event.value) if event.style else _plain_scalar(event.value)
        elif isinstance(event, events.SequenceStartEvent):
            value = []
            while not isinstance(item := next(stream), events.SequenceEndEvent):
                self.lines[(*keys, len(value))] = item.start_mark.line + 1
                value.append(self._value(item, stream, (*keys, len(value))))
        else:
            value = self._mapping(stream, keys)
        if event.anchor:
            self._anchors[event.anchor] = value
        return value

    def _mapping(self, stream: Iterator[Any], keys: Keys) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        while not isinstance(event := next(stream), events.MappingEndEvent):
            if not isinstance(event, events.ScalarEvent):
                raise self._error(event, "a key must be a word. Check the brackets here.")
            key = _whole_characters(event.value)
            if ":" in key and not event.style:
                # What follows the colon may be a password, so it must not be echoed as an unknown key.
                raise self._error(event, f"put a space after '{key.partition(':')[0]}:'.")
            if key in own:
                first = self.lines[(*keys, key)]
                raise self._error(event, f"the key '{key}' is already given on line {first}. Keep one.")
            self.lines[(*keys, key)] = event.start_mark.line + 1
            value = self._value(next(stream), stream, (*keys, key))
            sources = value if isinstance(value, list) else [value]
            if key == "<<" and all(isinstance(source, dict) for source in sources):
                for source in sources:
                    merged = source | merged
            else:
                own[key] = value
        return merged | own

    def _copy(self, value: Any, event: Any, depth: int) -> Any:
        self._admit(event, depth)
        if isinstance(value, dict):
            return {key: self._copy(item, event, depth + 1) for key, item in value.items()}
        return [self._copy(item, event, depth + 1) for item in value] if isinstance(value, list) else value


def _whole_characters(text: str) -> str:
    """JSON escapes some characters in two halves. A lone half could never be written out again."""
    return text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")


def _plain_scalar(text: str) -> Any:
    if text.casefold() in _WORDS:
        return _WORDS[text.casefold()]
    if _INTEGER.fullmatch(text):
        return int(text, 0)
    return float(text) if _FLOAT.fullmatch(text) else text
