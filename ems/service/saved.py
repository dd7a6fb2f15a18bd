"""The state folder, and the file in it that holds what the controller remembers."""

import asyncio
import hashlib
import logging
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from math import inf
from pathlib import Path

from pydantic_core import from_json

from ems.clock import Clock, SystemClock
from ems.control.saved import VERSION, Saved
from ems.errors import InputError
from ems.site import Site

log = logging.getLogger(__name__)

_MAX_BYTES = 2**20
_SLOW_S = 300.0
_RETRY_S = 10.0
_LAST_WRITE_S = 5.0


class Saver:
    """Two copies, each replaced whole, so that neither a power cut nor one bad sector loses a lockout."""

    def __init__(self, folder: Path, clock: Clock | None = None) -> None:
        self._paths = folder / "state.json", folder / "state.backup.json"
        self._clock = clock or SystemClock()
        self.damaged = False
        """There was saved state, and no copy of it could be read."""
        self.latest: Saved | None = None
        """What was offered last, whether or not the disk took it."""
        self.problems: dict[str, str] = {}
        self._wanted = Saved()
        self._on_disk = False
        """Not at the start: a first write mends a damaged copy, and shows whether the disk takes any."""
        self._tried_s = -inf
        self._task: asyncio.Task[None] | None = None

    def read(self) -> Saved:
        """Raises `InputError` only if all that there is comes from a newer release."""
        newer, self.damaged = None, False
        for path in self._paths:
            try:
                with path.open("rb") as file:
                    data = from_json(file.read(_MAX_BYTES))
                if isinstance(data, dict) and isinstance(data.get("version"), int) and data["version"] > VERSION:
                    newer = newer or path
                    continue
                saved = Saved.model_validate(data)
            except FileNotFoundError:
                continue
            except (OSError, ValueError):
                self.damaged = True
                continue
            self.damaged = False
            return saved
        if newer is not None and not self.damaged:
            raise InputError(f"{newer}: a newer release wrote this. Upgrade, or move the file away.")
        return Saved()

    def offer(self, saved: Saved, *, urgent: bool = False) -> None:
        """Has it written in the background, if it has changed."""
        self.latest, since_s = saved, self._clock.monotonic() - self._tried_s
        if self._task is not None and not self._task.done():
            if urgent or saved.differs_urgently(self._wanted):
                self._wanted = saved
            if since_s >= _RETRY_S:
                self._complain("the disk does not answer")
            return
        if self._on_disk:
            due = (urgent or since_s >= _SLOW_S or saved.differs_urgently(self._wanted)) and saved != self._wanted
        else:
            due = urgent or since_s >= _RETRY_S
        if due:
            self._wanted, self._on_disk, self._tried_s = saved, False, self._clock.monotonic()
            self._task = asyncio.create_task(self._catch_up(), name="saved state")

    async def finish(self) -> None:
        if self._task is not None and not self._task.done():
            await asyncio.wait([self._task], timeout=_LAST_WRITE_S)

    async def _catch_up(self) -> None:
        while not self._on_disk:
            try:
                await asyncio.to_thread(self._write, saved := self._wanted)
            except (OSError, ValueError) as error:
                self._complain(getattr(error, "strerror", None) or str(error))
                return
            self._on_disk, self._tried_s, self.problems = saved is self._wanted, self._clock.monotonic(), {}

    def _complain(self, why: str) -> None:
        self.problems = {"state_not_saved": f"The state cannot be saved ({why}), so a restart would forget lockouts."}

    def _write(self, saved: Saved) -> None:
        text = saved.model_dump_json(indent=1)
        durable = not self._clock.stepped  # a simulated year would spend minutes waiting for the disk
        for path in self._paths:
            draft = path.with_suffix(".new")
            with draft.open("w", encoding="utf-8") as file:
                file.write(text)
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
            draft.replace(path)
        if durable and sys.platform != "win32":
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
def claimed(site: Site, *, in_use: bool = False) -> Iterator[None]:
    """Makes the state folder, and keeps a second controller from fighting this one.

    Only a folder that is not there and cannot be made is refused, and not even that once it is `in_use`.
    """
    folder, place = state_dir_of(site), site.place("service.state_dir")
    try:
        if site.service.state_dir is None and not (folder / "lock").exists() and any(folder.parent.glob("*/lock")):
            log.warning(
                "this site file has not run from this path, so it starts with no lockouts, latched alarms or history. "
                "If it was moved or renamed, stop, and set service.state_dir to its old folder in %s",
                folder.parent,
            )
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "lock").touch()
    except OSError as error:
        if not in_use and not os.path.isdir(folder):  # noqa: PTH112 - pathlib's raises on a failing disk
            raise InputError(f"{place}: {folder} cannot be made ({error.strerror}). Name a folder that can.") from None
    with ExitStack() as stack:
        if sys.platform != "win32":
            import fcntl

            # Either may be unusable: the file on a damaged disk, the folder on a network's, which locks only writers.
            for path, mode in ((folder, os.O_RDONLY), (folder / "lock", os.O_WRONLY)):
                try:
                    stack.callback(os.close, lock := os.open(path, mode | os.O_NONBLOCK))
                    fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                except BlockingIOError:
                    raise InputError(f"{place}: another controller is running from {folder}. Stop it first.") from None
                except OSError:
                    continue
        yield
