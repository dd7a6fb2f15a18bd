"""JSON parsed a piece at a time. Long lists and objects stay text until they are gone through.

Parsed whole, a series takes up to thirty times its size in memory.
"""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import chain, islice
from typing import Any

import numpy as np

from ems.errors import InputError

MAX_DEPTH = 32
_PIECE = 1 << 20
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
_SPACE = re.compile(r"[ \t\n\r]*")
_AFTER_VALUE = re.compile(r"[ \t\n\r]*([,\]}])[ \t\n\r]*")
_KEY = re.compile(r'"(?:[^"\\\x00-\x1f]|\\["\\/bfnrt]|\\u[0-9a-fA-F]{4})*+"[ \t\n\r]*:[ \t\n\r]*')
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))


class _Long:
    """Its parts are stretches of the text that hold many members, or single members that are long themselves."""

    def __init__(self, text: str, brackets: str, parts: list[Any], count: int) -> None:
        self._text, self._brackets, self._parts, self._count = text, brackets, parts, count

    def __len__(self) -> int:
        return self._count

    def _pieces(self) -> Iterator[Any]:
        opening, closing = self._brackets[0], self._brackets[1]
        for part in self._parts:
            yield _DECODER.decode(opening + self._text[part] + closing) if isinstance(part, slice) else part


class LongList(_Long, Sequence[Any]):
    def __iter__(self) -> Iterator[Any]:
        return chain.from_iterable(self._pieces())

    def __getitem__(self, index: Any) -> Any:
        return next(islice(self, range(len(self))[index], None))


class LongObject(_Long, Mapping[str, Any]):
    def __iter__(self) -> Iterator[str]:
        return chain.from_iterable(self._pieces())

    def items(self) -> Any:
        return chain.from_iterable(piece.items() for piece in self._pieces())

    def values(self) -> Any:
        return (value for _, value in self.items())

    def __getitem__(self, key: str) -> Any:
        for piece in self._pieces():
            if key in piece:
                return piece[key]
        raise KeyError(key)


def parse_json(text: str, source: str) -> Any:
    """Numbers stay text, as in a table."""
    try:
        if len(text) <= _PIECE:
            _check_depth(text, 0)
            return _DECODER.decode(text)
        value, end = _container(text, len(text) - len(text.lstrip()), 1)
        if text[end:].strip():
            raise json.JSONDecodeError("Extra data", text, end)
    except json.JSONDecodeError as error:
        problem = f"the JSON is damaged ({error.msg.lower()}). Download it again."
        raise InputError(f"{source}, line {error.lineno}: {problem}") from None
    except RecursionError:
        raise too_deep(source) from None
    return value


def too_deep(source: str) -> InputError:
    return InputError(f"{source}: it is nested deeper than the limit of {MAX_DEPTH}. Flatten it.")


def _check_depth(text: str, depth: int) -> None:
    unquoted = re.sub(r'"[^"]*"', "", re.sub(r"\\.", "", text))
    marks = np.frombuffer(unquoted.encode("ascii", "ignore").translate(None, _NOT_BRACKETS), dtype=np.uint8)
    if depth + np.cumsum(np.where(np.isin(marks, list(b"[{")), 1, -1)).max(initial=0) > MAX_DEPTH:
        raise RecursionError


def _container(text: str, at: int, depth: int) -> tuple[Any, int]:
    """The list or object that begins there, and where it ends."""
    _check_depth("", depth)
    brackets = "{}" if text[at] == "{" else "[]"
    parts: list[Any] = []
    count, kept, at = 0, 0, _skip(text, at + 1)
    mark, end = (brackets[1], at + 1) if text[at : at + 1] == brackets[1] else (",", at)
    while mark == ",":
        members, length = _short_members(text[at : at + _PIECE], brackets)
        if members:
            _check_depth(text[at : at + length], depth)
            parts.append(slice(at, at + length))
            at, kept = at + length, kept + length
        else:
            member, at = _long_member(text, at, brackets == "{}", depth)
            parts.append(member)
        count += members or 1
        if not (after := _AFTER_VALUE.match(text, at)) or after[1] not in ("," + brackets[1]):
            raise json.JSONDecodeError("Expecting ',' delimiter", text, at)
        mark, at, end = after[1], after.end(), after.end(1)
    if brackets == "{}":
        whole = LongObject(text, brackets, parts, count)
        return whole if kept > _PIECE // 4 else dict(whole.items()), end
    return LongList(text, brackets, parts, count), end


def _skip(text: str, at: int) -> int:
    space = _SPACE.match(text, at)
    return space.end() if space else at


def _short_members(piece: str, brackets: str) -> tuple[int, int]:
    """How many members lie wholly in this piece, and where the last of them ends."""
    # What parses up to a comma is whole members. One of these cuts nearly always does, which is quickest.
    for end in (piece.rfind("},") + 1, piece.rfind("],") + 1, piece.rfind(",")):
        with suppress(json.JSONDecodeError):
            if end > len(piece) // 2:
                return len(_DECODER.decode(brackets[0] + piece[:end] + brackets[1])), end
    count = end = at = 0
    while True:
        if brackets == "{}":
            if not (key := _KEY.match(piece, at)):
                break
            at = key.end()
        try:
            at = _DECODER.raw_decode(piece, at)[1]
        except json.JSONDecodeError:
            break
        if not (after := _AFTER_VALUE.match(piece, at)):
            break
        count, end, at = count + 1, at, after.end()
        if after[1] != ",":
            break
    return count, end


def _long_member(text: str, at: int, has_key: bool, depth: int) -> tuple[Any, int]:
    """As a container of that one member."""
    name = None
    if has_key:
        if not (key := _KEY.match(text, at)):
            raise json.JSONDecodeError("Expecting property name enclosed in double quotes", text, at)
        name, at = _DECODER.raw_decode(text, at)[0], key.end()
    value, end = _container(text, at, depth + 1) if text[at : at + 1] in ("[", "{") else _DECODER.raw_decode(text, at)
    return {name: value} if has_key else [value], end
