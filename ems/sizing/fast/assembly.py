"""Writes a traced step as a loop over rows in LLVM's text, with every operation on a whole block of designs."""

import struct
from collections.abc import Sequence
from typing import Any

import numpy as np

from ems.sizing.fast.symbols import COMPARISONS, Symbol, is_flag, leaves

BLOCK_BYTES = 128
"""Two of the widest registers: 32 designs in single precision."""
_LIBERTIES = "nnan nsz arcp contract"


class Assembly:
    """`run(given, totals, stride, rows, ahead, count)` serves one block.

    `given` holds the constants and the first state, and `totals` the sums, each `stride` designs long.
    Sums move to double precision every 256 rows, before single precision loses their digits.
    """

    def __init__(self, itemsize: int, constants: Any, state: Any, row: Any) -> None:
        self._lanes, self._single = BLOCK_BYTES // itemsize, itemsize == 4
        self._real = "float" if self._single else "double"
        self._vector = f"<{self._lanes} x {self._real}>"
        self._state, self._columns = leaves(state), _symbols(row)
        self._lines = ["define void @run(ptr %given, ptr %totals, i64 %stride, ptr %rows, ptr %ahead, i64 %count) {"]
        self._given = {
            symbol: self._new(f"load {self._vector}, ptr {self._slot('%given', self._real, index)}, align 4")
            for index, symbol in enumerate(_symbols((constants, state)))
        }
        self._cells = [self._cell(self._given[symbol]) for symbol in self._state]
        self._names: dict[Symbol, str] = {}

    def text(self, next_state: Any, amounts: Any, state_ahead: Any | None) -> str:
        """Before each row's step, `state_ahead` is applied to the `ahead[row]` rows from that one on."""
        vector, put = self._vector, self._lines.append
        sums = [self._cell("zeroinitializer") for _ in leaves(amounts)]
        put("br label %start\nstart:\nbr label %row")
        put("row:\n%index = phi i64 [0, %start], [%next, %step], [%next, %flush]")
        if state_ahead is not None:
            put("%reach_at = getelementptr i64, ptr %ahead, i64 %index\n%reach = load i64, ptr %reach_at")
            put("%stop = add i64 %index, %reach\nbr label %check\ncheck:\n%at = phi i64 [%index, %row], [%on, %look]")
            put("%more = icmp slt i64 %at, %stop\nbr i1 %more, label %look, label %looked\nlook:")
            self._advance("%at", state_ahead)
            put("%on = add i64 %at, 1\nbr label %check\nlooked:")
        put("br label %step\nstep:")
        self._advance("%index", next_state)
        for value, cell in zip(leaves(amounts), sums, strict=True):
            before = self._new(f"load {vector}, ptr {cell}")
            put(f"store {vector} {self._new(f'fadd {_LIBERTIES} {vector} {before}, {self._name(value)}')}, ptr {cell}")
        put("%next = add i64 %index, 1\n%left = sub i64 %count, %next\n%to_go = and i64 %left, 255")
        put("%due = icmp eq i64 %to_go, 0\nbr i1 %due, label %flush, label %row\nflush:")
        self._flush(sums)
        put("%done = icmp eq i64 %left, 0\nbr i1 %done, label %end, label %row\nend:\nret void\n}")
        return "\n".join(self._lines)

    def _new(self, instruction: str) -> str:
        name = f"%v{len(self._lines)}"
        self._lines.append(f"{name} = {instruction}")
        return name

    def _slot(self, table: str, element: str, index: int) -> str:
        return self._new(f"getelementptr {element}, ptr {table}, i64 {self._new(f'mul i64 %stride, {index}')}")

    def _cell(self, value: str) -> str:
        cell = self._new(f"alloca {self._vector}")
        self._lines.append(f"store {self._vector} {value}, ptr {cell}")
        return cell

    def _advance(self, index: str, next_state: Any) -> None:
        real, vector = self._real, self._vector
        self._names = dict(self._given)
        for symbol, cell in zip(self._state, self._cells, strict=True):
            self._names[symbol] = self._new(f"load {vector}, ptr {cell}")
        for column, symbol in enumerate(self._columns):
            at = self._new(f"getelementptr [{len(self._columns)} x {real}], ptr %rows, i64 {index}, i64 {column}")
            one = self._new(f"insertelement {vector} poison, {real} {self._new(f'load {real}, ptr {at}')}, i64 0")
            spread = f"shufflevector {vector} {one}, {vector} poison, <{self._lanes} x i32> zeroinitializer"
            self._names[symbol] = self._new(spread)
        for value, cell in zip(leaves(next_state), self._cells, strict=True):
            self._lines.append(f"store {vector} {self._name(value)}, ptr {cell}")

    def _flush(self, sums: Sequence[str]) -> None:
        doubles = f"<{self._lanes} x double>"
        for index, cell in enumerate(sums):
            total, part = self._slot("%totals", "double", index), self._new(f"load {self._vector}, ptr {cell}")
            part = self._new(f"fpext {self._vector} {part} to {doubles}") if self._single else part
            added = self._new(f"fadd {doubles} {self._new(f'load {doubles}, ptr {total}, align 8')}, {part}")
            self._lines.append(f"store {doubles} {added}, ptr {total}, align 8")
            self._lines.append(f"store {self._vector} zeroinitializer, ptr {cell}")

    def _name(self, value: Any) -> str:
        """Writes what a value needs and no more, so what no sum depends on is never computed."""
        if isinstance(value, bool):
            return f"splat (i1 {int(value)})"
        if not isinstance(value, Symbol):
            number = float(np.float32(value) if self._single else value)
            return f"splat ({self._real} 0x{struct.pack('>d', number).hex()})"
        if value not in self._names:
            self._names[value] = self._new(self._instruction(value, *map(self._name, value.args)))
        return self._names[value]

    def _instruction(self, symbol: Symbol, first: str, second: str = "", third: str = "") -> str:
        op, vector, flags = symbol.op, self._vector, f"<{self._lanes} x i1>"
        if op in COMPARISONS:
            return f"fcmp {_LIBERTIES} {op} {vector} {first}, {second}"
        if op in ("min", "max"):
            return f"call {_LIBERTIES} {vector} @llvm.{op}num({vector} {first}, {vector} {second})"
        if third:
            kind = flags if is_flag(symbol) else vector
            return f"select {flags} {first}, {kind} {second}, {kind} {third}"
        if second:
            return f"{op} {_LIBERTIES} {vector} {first}, {second}"
        return f"call {_LIBERTIES} {vector} @llvm.{op}({vector} {first})"


def _symbols(tree: Any) -> list[Symbol]:
    return [leaf for leaf in leaves(tree) if isinstance(leaf, Symbol)]
