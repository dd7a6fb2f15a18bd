"""The SQLite file of history, events and unsent points. Every call blocks, and belongs on one thread."""

import sqlite3
import zlib
from collections.abc import Iterable, Sequence
from contextlib import closing, suppress
from pathlib import Path
from types import UnionType
from typing import NamedTuple

import numpy as np

from ems.telemetry.quantities import MINUTE_S, Slice, Steps

FILE_NAME = "history.sqlite"
VERSION = 1
MINUTES_KEPT = 31 * 1440
EVENTS_KEPT = 10_000
_PAGE_BYTES = 1024  # A commit writes whole pages, and ours change little of each.
_ROWS_BETWEEN_TRIMS = 100
_ROWS_AT_ONCE = 240
_CACHE_KIB = 256  # The system caches the file too.


class Tier(NamedTuple):
    table: str
    step_s: int
    share: float
    """Of the size bound."""


TIERS = (Tier("hours", 3600, 0.1), Tier("quarters", 900, 0.25), Tier("minutes", MINUTE_S, 0.1))
_SCHEMA = f"""
    BEGIN;
    {"".join(f"CREATE TABLE {tier.table} (start_s INTEGER PRIMARY KEY);" for tier in TIERS)}
    CREATE TABLE events (time_s REAL, kind TEXT, subject TEXT, text TEXT, ended_s REAL, UNIQUE (time_s, kind, subject));
    CREATE TABLE outbox (id INTEGER PRIMARY KEY, points INTEGER, lines BLOB);
    PRAGMA user_version = {VERSION};
    COMMIT;
"""
_ROW_TYPES: dict[str, list[type | UnionType]] = {
    "events": [float, str, str, str, float | None],
    "outbox": [int, int, bytes],
}
_OUTSIDE_CAUSES = {
    *(sqlite3.SQLITE_PERM, sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED, sqlite3.SQLITE_NOMEM, sqlite3.SQLITE_READONLY),
    *(sqlite3.SQLITE_IOERR, sqlite3.SQLITE_FULL, sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_PROTOCOL),
}


class Event(NamedTuple):
    time_s: float
    kind: str
    """`warning` or `critical` for an alarm, or else `command`."""
    subject: str
    """An alarm's key, or who gave a command."""
    text: str
    ended_s: float | None = None


class Parcel(NamedTuple):
    """Points that were logged together."""

    points: int
    packed: bytes

    @classmethod
    def of(cls, lines: Sequence[str]) -> "Parcel":
        return cls(len(lines), zlib.compress("\n".join(lines).encode()))

    def lines(self) -> list[bytes]:
        return zlib.decompress(self.packed).split(b"\n")


class NewerFormat(sqlite3.Error):
    """The file is sound, but not ours to touch."""


def is_corruption(error: Exception) -> bool:
    """Damage shows as almost any error, so it is whatever the disk or another program cannot have caused."""
    outside = getattr(error, "sqlite_errorcode", 0) & 0xFF in _OUTSIDE_CAUSES
    return not outside and not isinstance(error, OSError | MemoryError | NewerFormat)


def _is_sound(table: str, row: Sequence[object]) -> bool:
    """SQLite lets any column hold any type, and one damaged byte changes it."""
    kinds = _ROW_TYPES.get(table) or [int | float] * len(row)
    typed = len(row) == len(kinds) and all(map(isinstance, row, kinds))
    return typed and all(abs(value) < 1e15 for value in row if isinstance(value, float))


def version_of(db: sqlite3.Connection) -> int:
    version: int = db.execute("PRAGMA user_version").fetchone()[0]
    if version > VERSION:
        raise NewerFormat(f"a newer release wrote it, in format {version}; upgrade, or move the file away")
    return version


def read_steps(db: sqlite3.Connection, names: Sequence[str], start_s: int, step_s: int, count: int) -> Steps:
    """From the coarsest table whose rows fit whole into the steps, which are whole minutes."""
    table, row_s, _ = next(tier for tier in TIERS if step_s % tier.step_s == 0 == start_s % tier.step_s)
    present = _columns(db, table)
    totals = ", ".join(f"total({column})" if column in present else "0" for column in _column_names(names))
    query = f"SELECT (start_s - ?) / ?, {totals} FROM {table} WHERE start_s >= ? AND start_s < ? GROUP BY 1"
    sums, end_s = np.zeros((count, 2 * len(names))), start_s + count * step_s
    # In parts, since SQLite sorts each in memory: the process would otherwise grow as its first year fills.
    for from_s in range(start_s, end_s, part_s := _ROWS_AT_ONCE * row_s):
        for index, *row in db.execute(query, (start_s, step_s, from_s, min(from_s + part_s, end_s))):
            sums[index] += row
    return Steps(start_s, step_s, tuple(names), sums.reshape(count, 2, len(names)))


def span_s(db: sqlite3.Connection, step_s: int) -> tuple[int, int] | None:
    """The start and end of what can be read in steps of this length."""
    tier = next(tier for tier in TIERS if step_s % tier.step_s == 0)
    ends = f"SELECT (SELECT min(start_s) FROM {tier.table}), (SELECT max(start_s) FROM {tier.table})"
    first, last = db.execute(ends).fetchone()
    return None if first is None else (first, last + tier.step_s)


def _column_names(names: Sequence[str]) -> list[str]:
    return [*(f"{name}_sum" for name in names), *(f"{name}_seconds" for name in names)]


def _columns(db: sqlite3.Connection, table: str) -> list[str]:
    return [row[1] for row in db.execute(f"PRAGMA table_info({table})")]


class Store:
    def __init__(self, path: Path, names: Sequence[str], max_bytes: int) -> None:
        self._max_bytes = max_bytes
        self._columns = _column_names(names)
        self._untrimmed = _ROWS_BETWEEN_TRIMS
        self._sent_id = 0
        self._last_id = 0
        self.unsent = 0
        """Points in the outbox."""
        self.dropped = 0
        """Points that the size bound pushed out, or that were damaged; the reader resets it."""
        path.parent.mkdir(parents=True, exist_ok=True)
        self.db = sqlite3.connect(path, timeout=0.5)
        try:
            self._prepare()
        except BaseException:
            self.db.close()
            raise

    def _prepare(self) -> None:
        version = version_of(self.db)
        # In this mode a commit survives the process's death without a sync, and a power cut cannot tear the file.
        self.db.executescript(
            f"PRAGMA page_size = {_PAGE_BYTES}; PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;"
            "PRAGMA journal_size_limit = 1100000; PRAGMA secure_delete = OFF; PRAGMA temp_store = MEMORY;"
            f"PRAGMA cache_size = -{_CACHE_KIB}"
        )
        if version == 0:
            self.db.executescript(_SCHEMA)
        with self.db:
            self.db.execute("BEGIN")
            for tier in TIERS:
                self._add_columns(tier.table, self._columns)
        self._count_outbox()

    def _add_columns(self, table: str, columns: Iterable[str]) -> None:
        present = _columns(self.db, table)
        for column in columns:
            if column not in present and column.isidentifier():
                self.db.execute(f"ALTER TABLE {table} ADD COLUMN {column} REAL DEFAULT 0")

    def _count_outbox(self) -> None:
        unsent, last_id = self.db.execute("SELECT total(points), max(id) FROM outbox").fetchone()
        self.unsent, self._last_id = int(unsent), last_id or 0

    def close(self) -> None:
        with suppress(sqlite3.Error, UnicodeDecodeError), self.db:
            self._delete_sent()
        self.db.close()

    def write(self, records: Sequence[Slice | Event | Parcel]) -> None:
        """All or nothing."""
        parcels = [record for record in records if isinstance(record, Parcel)]
        with self.db:
            self.db.execute("BEGIN")
            for record in records:
                if isinstance(record, Slice):
                    self._add(record)
                elif isinstance(record, Event):
                    self._untrimmed += 1
                    self.db.execute("INSERT OR REPLACE INTO events VALUES (?, ?, ?, ?, ?)", record)
            self._delete_sent()
            rows = [(self._last_id + number, *parcel) for number, parcel in enumerate(parcels, 1)]
            self.db.executemany("INSERT INTO outbox VALUES (?, ?, ?)", rows)
            dropped = self._trim()
        self._last_id += len(parcels)
        self.unsent += sum(parcel.points for parcel in parcels) - dropped
        self.dropped += dropped

    def _add(self, piece: Slice) -> None:
        # One statement fills all the rows that a slice touches, so a leap of an hour costs little more than a minute.
        end_s = piece.start_s + piece.minutes * MINUTE_S
        shares = ", ".join(f"minutes * ?{number}" for number in range(4, len(self._columns) + 4))
        additions = ", ".join(f"{column} = {column} + excluded.{column}" for column in self._columns)
        for tier in TIERS:
            self.db.execute(
                f"""WITH RECURSIVE starts (s) AS (
                        SELECT ?1 - (?1 % ?3 + ?3) % ?3 UNION ALL SELECT s + ?3 FROM starts WHERE s + ?3 < ?2)
                    INSERT INTO {tier.table} (start_s, {", ".join(self._columns)})
                    SELECT s, {shares} FROM (SELECT s, (min(s + ?3, ?2) - max(s, ?1)) / 60 AS minutes FROM starts)
                    WHERE true ON CONFLICT (start_s) DO UPDATE SET {additions}""",
                (piece.start_s, end_s, tier.step_s, *piece.sums.ravel().tolist()),
            )
        self._untrimmed += piece.minutes

    def _trim(self) -> int:
        """Returns how many unsent points had to go. Bounds count rows, not age, so a wrong date erases nothing."""
        if self._untrimmed >= _ROWS_BETWEEN_TRIMS:
            self._untrimmed = 0
            row_bytes = 20 + 7 * len(self._columns)
            for tier in TIERS:
                rows = int(self._max_bytes * tier.share / row_bytes)
                self._keep_newest(tier.table, min(rows, MINUTES_KEPT) if tier.step_s == MINUTE_S else rows)
            self._keep_newest("events", min(EVENTS_KEPT, self._max_bytes // 5000))
        dropped = 0
        while self._used_bytes() > self._max_bytes:
            oldest = self.db.execute("SELECT id, points FROM outbox ORDER BY id LIMIT 20").fetchall()
            if not oldest:
                break
            self.db.execute("DELETE FROM outbox WHERE id <= ?", (oldest[-1][0],))
            dropped += sum(points for _, points in oldest)
        return dropped

    def _keep_newest(self, table: str, rows: int) -> None:
        surplus = self.db.execute(f"SELECT count(*) FROM {table}").fetchone()[0] - rows
        if surplus > 0:
            oldest = f"SELECT rowid FROM {table} ORDER BY rowid LIMIT ?"
            self.db.execute(f"DELETE FROM {table} WHERE rowid IN ({oldest})", (surplus,))

    def _used_bytes(self) -> int:
        used = "SELECT (page_count - freelist_count) * page_size"
        return int(
            self.db.execute(f"{used} FROM pragma_page_count, pragma_freelist_count, pragma_page_size").fetchone()[0]
        )

    def oldest_unsent(self, most_points: int) -> tuple[int, list[bytes]]:
        """Lines from the outbox, and the id to acknowledge them by: 0 if it is empty."""
        last_id, lines = 0, []
        query = "SELECT id, points, lines FROM outbox WHERE id > ? ORDER BY id"
        with closing(self.db.execute(query, (self._sent_id,))) as rows:
            for last_id, points, packed in rows:
                try:
                    lines += Parcel(points, packed).lines()
                except (zlib.error, TypeError):
                    if lines:
                        return last_id - 1, lines
                    self.dropped += points
                    break
                if len(lines) >= most_points:
                    break
        return last_id, lines

    def acknowledge(self, last_id: int) -> None:
        """The rows go with the next write, which saves one of their own. Sending them twice would do no harm."""
        query = "SELECT total(points) FROM outbox WHERE id > ? AND id <= ?"
        self.unsent -= int(self.db.execute(query, (self._sent_id, last_id)).fetchone()[0])
        self._sent_id = last_id

    def _delete_sent(self) -> None:
        self.db.execute("DELETE FROM outbox WHERE id <= ?", (self._sent_id,))

    def events(self, count: int) -> list[Event]:
        return self._events("ORDER BY time_s DESC LIMIT ?", count)

    def open_alarms(self) -> list[Event]:
        return self._events("WHERE kind != 'command' AND ended_s IS NULL")

    def _events(self, clause: str, *values: int) -> list[Event]:
        rows = self.db.execute(f"SELECT * FROM events {clause}", values).fetchall()
        if not all(_is_sound("events", row) for row in rows):
            raise sqlite3.DatabaseError("an event is damaged")
        return [Event(*row) for row in rows]

    def salvage(self, damaged: Path) -> None:
        """Copies what can be read of a damaged file, reading each table from both ends up to the damage."""
        with closing(sqlite3.connect(damaged)) as old, self.db:
            old.text_factory = lambda text: text.decode(errors="replace")
            # Or SQLite would read nothing of a file that was cut short.
            with suppress(sqlite3.Error, UnicodeDecodeError):
                old.execute("PRAGMA writable_schema = ON")
            for table in (*(tier.table for tier in TIERS), "events", "outbox"):
                for order in ("ASC", "DESC"):
                    with suppress(sqlite3.Error, UnicodeDecodeError):
                        rows = old.execute(f"SELECT * FROM {table} ORDER BY rowid {order}")
                        named = [column[0] for column in rows.description]
                        columns = _columns(self.db, table) if table in _ROW_TYPES else named
                        self._add_columns(table, columns)
                        places = ", ".join("?" * len(columns))
                        self.db.executemany(
                            f"INSERT OR IGNORE INTO {table} ({', '.join(columns)}) VALUES ({places})",
                            (row for row in rows if _is_sound(table, row)),
                        )
                        break
        self._count_outbox()
