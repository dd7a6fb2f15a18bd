"""The state folder, and the file in it that holds what the controller remembers."""

import asyncio
import hashlib
import logging
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from math import inf
from pathlib import Path

from pydantic_core import from_json

from ems.control.saved import VERSION, Saved
from ems.errors import InputError
from ems.site import Site

log = logging.getLogger(__name__)

_MAX_BYTES = 2**20
_SLOW_S = 300.0
_RETRY_S = 10.0


class Saver:
    """Two copies, each replaced whole, so that neither a power cut nor one bad sector loses a lockout."""

    def __init__(self, folder: Path) -> None:
        self._paths = folder / "state.json", folder / "state.backup.json"
        self.damaged = False
        """There was saved state, and no copy of it could be read."""
        self.problems: dict[str, str] = {}
        self._written = self._wanted = Saved()
        self._tried_s = -inf
        self._task: asyncio.Task[None] | None = None

    def read(self) -> Saved:
        for path in self._paths:
            try:
                with path.open("rb") as file:
                    data = from_json(file.read(_MAX_BYTES))
                if isinstance(data, dict) and isinstance(data.get("version"), int) and data["version"] > VERSION:
                    raise InputError(f"{path}: a newer release wrote this. Upgrade, or move the file away.")
                saved = Saved.model_validate(data)
            except FileNotFoundError:
                continue
            except InputError:
                raise
            except (OSError, ValueError):
                self.damaged = True
                continue
            self.damaged, self._written = False, saved
            return saved
        return Saved()

    def offer(self, saved: Saved, *, urgent: bool = False) -> None:
        """Has it written in the background, if it has changed."""
        since_s = time.monotonic() - self._tried_s
        soon = saved.differs_urgently(self._written) and (not self.problems or since_s >= _RETRY_S)
        if self._task is not None and not self._task.done():
            if urgent or saved.differs_urgently(self._wanted):
                self._wanted = saved
        elif saved != self._written and (urgent or soon or since_s >= _SLOW_S):
            self._wanted, self._task = saved, asyncio.create_task(self._catch_up(), name="saved state")

    async def finish(self) -> None:
        if self._task is not None and not self._task.done():
            await asyncio.wait([self._task], timeout=_RETRY_S)

    async def _catch_up(self) -> None:
        while (saved := self._wanted) != self._written:
            self._tried_s = time.monotonic()
            try:
                await asyncio.to_thread(self._write, saved)
            except OSError as error:
                cause = f"The state cannot be saved ({error.strerror}), so a restart would forget lockouts."
                self.problems = {"state_not_saved": cause}
                return
            self._written, self.problems = saved, {}

    def _write(self, saved: Saved) -> None:
        text = saved.model_dump_json(indent=1)
        for path in self._paths:
            draft = path.with_suffix(".new")
            with draft.open("w", encoding="utf-8") as file:
                file.write(text)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        if sys.platform != "win32":
            folder = os.open(self._paths[0].parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)


def state_dir_of(site: Site) -> Path:
    """By default it goes by the site file's path, so that editing the file, its name included, keeps the history."""
    if site.service.state_dir is not None:
        return site.service.state_dir
    path = site.document.path
    digest = hashlib.sha256(os.fsencode(path.parent.resolve() / path.name)).hexdigest()[:8]
    home = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state")
    return home / "electrical-hub" / f"{path.stem[:100]}-{digest}"


@contextmanager
def claimed(site: Site) -> Iterator[None]:
    """Makes the state folder, and keeps a second controller from fighting this one."""
    folder, place = state_dir_of(site), site.place("service.state_dir")
    try:
        if site.service.state_dir is None and not (folder / "lock").exists() and any(folder.parent.glob("*/lock")):
            log.warning(
                "this site file has not run from this path, so it starts with no lockouts, latched alarms or history. "
                "If it was moved or renamed, stop, and set service.state_dir to its old folder in %s",
                folder.parent,
            )
        folder.mkdir(parents=True, exist_ok=True)
        lock = (folder / "lock").open("w")
    except OSError as error:
        raise InputError(f"{place}: {folder} cannot be written ({error.strerror}). Name a folder that can.") from None
    with lock:
        if sys.platform != "win32":
            import fcntl

            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(f"{place}: another controller is running from {folder}. Stop it first.") from None
        yield
