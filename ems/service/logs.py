"""The controller's log: one line of `key=value` pairs for each change that matters, and nothing while all is well."""

import json
import logging
import os
import queue
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime

from ems.telemetry.status import Status

log = logging.getLogger("ems.service")

_MAX_QUEUED = 1000
_SYSLOG_LEVELS = {logging.DEBUG: 7, logging.INFO: 6, logging.WARNING: 4, logging.ERROR: 3}


def log_changes(before: Status | None, now: Status) -> None:
    was = {alarm.key for alarm in before.alarms} if before else set()
    for alarm in now.alarms:
        if alarm.key not in was:
            level = logging.ERROR if alarm.severity == "critical" else logging.WARNING
            log.log(level, "%s", alarm.cause, extra={"fields": {"event": "alarm", "key": alarm.key}})
    for key in sorted(was - {alarm.key for alarm in now.alarms}):
        log.info("the alarm has ended", extra={"fields": {"event": "alarm_end", "key": key}})
    if before is None:
        return
    for old, new in zip(before.devices, now.devices, strict=True):
        if new.kind == "generator" and new.online and old.online and new.detail != old.detail:
            log.info("%s", new.detail, extra={"fields": {"event": "generator", "device": new.name}})
    if abs(jump_s := (now.time_s - before.time_s) - (now.monotonic_s - before.monotonic_s)) > 2.0:
        log.info("the clock has jumped", extra={"fields": {"event": "clock_jump", "seconds": round(jump_s)}})
    if now.observing and now.state != before.state:
        log.info("%s", now.reason, extra={"fields": {"event": "decision", "state": now.state}})


class _Pairs(logging.Formatter):
    def __init__(self) -> None:
        super().__init__()
        self._journal = "JOURNAL_STREAM" in os.environ

    def format(self, record: logging.LogRecord) -> str:
        # The journal stamps each line itself, and reads its priority from a prefix.
        stamp = datetime.fromtimestamp(record.created, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
        pairs: dict[str, object] = {} if self._journal else {"time": stamp}
        pairs |= {"level": record.levelname.lower(), **getattr(record, "fields", {}), "message": record.getMessage()}
        if record.exc_info:
            pairs["traceback"] = self.formatException(record.exc_info)
        prefix = f"<{_SYSLOG_LEVELS.get(record.levelno, 2)}>" if self._journal else ""
        return prefix + " ".join(f"{key}={_quoted(str(value))}" for key, value in pairs.items())


def _quoted(text: str) -> str:
    bare = text and all(character.isalnum() or character in "_-:./" for character in text)
    return text if bare else json.dumps(text, ensure_ascii=False)


class _Background(logging.Handler):
    """A reader that stalls costs log lines, never a cycle."""

    def __init__(self) -> None:
        super().__init__()
        self.setFormatter(_Pairs())
        self._lines: queue.Queue[str | None] = queue.Queue(_MAX_QUEUED)
        self._writer = threading.Thread(target=self._write, name="log", daemon=True)
        self._writer.start()

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(queue.Full):
            self._lines.put_nowait(self.format(record))

    def _write(self) -> None:
        while (line := self._lines.get()) is not None:
            with suppress(OSError, ValueError):
                print(line, file=sys.stderr, flush=True)

    def close(self) -> None:
        with suppress(queue.Full):
            self._lines.put_nowait(None)
        self._writer.join(timeout=2)
        super().close()


@contextmanager
def structured_logs() -> Iterator[None]:
    root, ours, handler = logging.getLogger(), logging.getLogger("ems"), _Background()
    handlers, level = root.handlers, ours.level
    root.handlers = [handler]
    ours.setLevel(logging.INFO)
    try:
        yield
    finally:
        root.handlers = handlers
        ours.setLevel(level)
        handler.close()
