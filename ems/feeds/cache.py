"""What a feed keeps on disk for a restart: its values, and when it may ask again. Nothing here raises."""

import hashlib
import json
import logging
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ems.series.series import DAY_S, Series

log = logging.getLogger(__name__)

VERSION = 1
STORED = ("start_s", "end_s", "values")
_MAX_BYTES = 2**22
_YEAR_9000_S = 221_845_392_000
_LONGEST_WAIT_S = 2 * DAY_S

Content = TypeVar("Content")


class Schedule(NamedTuple):
    tried_s: float
    due_s: float
    problem: str | None
    """Why the provider has asked for a pause; None after a good answer."""


class Cache:
    def __init__(self, folder: Path, identity: object, label: str) -> None:
        digest = hashlib.sha256(repr(identity).encode()).hexdigest()[:16]
        self._values_path = folder / "feeds" / f"{digest}.json"
        self._schedule_path = folder / "feed-schedules" / f"{digest}.json"
        self._label = label

    def series(self) -> Series | None:
        return self._load(self._values_path, _series_in)

    def schedule(self) -> Schedule | None:
        return self._load(self._schedule_path, _schedule_in)

    def save_series(self, series: Series) -> None:
        self._save(self._values_path, {key: getattr(series, key).tolist() for key in STORED})

    def save_schedule(self, schedule: Schedule) -> None:
        self._save(self._schedule_path, schedule._asdict())

    def _save(self, path: Path, stored: Mapping[str, object]) -> None:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.with_suffix(".new").write_text(json.dumps({"version": VERSION, **stored}))
            path.with_suffix(".new").replace(path)
        except OSError as error:
            log.warning("%s: its cache cannot be written (%s), so a restart will need the network.", self._label, error)

    def _load(self, path: Path, parse: Callable[[Any], Content | None]) -> Content | None:
        try:
            with path.open("rb") as file:
                stored = json.loads(file.read(_MAX_BYTES))
            if stored["version"] == VERSION and (content := parse(stored)) is not None:
                return content
        except FileNotFoundError:
            return None
        except (OSError, ValueError, LookupError, TypeError, OverflowError, RecursionError):
            pass
        log.warning("%s: its cache, %s, is damaged and is ignored.", self._label, path)
        return None


def _series_in(stored: Any) -> Series | None:
    table = np.array([stored[key] for key in STORED], dtype=np.float64)
    start_s, end_s, values = np.floor(table[0]), np.floor(table[1]), table[2]
    in_order = (start_s < end_s).all() and (end_s[:-1] <= start_s[1:]).all()
    if table.ndim == 2 and in_order and (abs(table) < _YEAR_9000_S).all():
        return Series(start_s.astype(np.int64), end_s.astype(np.int64), values)
    return None


def _schedule_in(stored: Any) -> Schedule | None:
    schedule = Schedule(float(stored["tried_s"]), float(stored["due_s"]), stored["problem"])
    sound = 0 <= schedule.due_s - schedule.tried_s <= _LONGEST_WAIT_S and isinstance(schedule.problem, str | None)
    return schedule if sound else None
