"""What every feed shares: its store of values, and when it tries again."""

import asyncio
import logging
import re
from abc import ABC, abstractmethod
from collections.abc import Iterable
from pathlib import Path
from urllib.parse import parse_qsl, quote, urlsplit

import numpy as np

from ems.errors import InputError
from ems.feeds.cache import STORED, Cache, Schedule
from ems.feeds.client import FeedError, PauseAsked
from ems.series.series import DAY_S, Series
from ems.site.base import Secret

log = logging.getLogger(__name__)

KEPT_S = 8 * DAY_S
"""Past values stay this long, for planners that estimate from last week."""
MAX_KEPT = 20_000
RETRY_S = (60.0, 1800.0)
_WORTH_SAVING_S = 300.0
"""A shorter wait is not kept across a restart, which spares a gateway's flash memory."""
NOTHING = Series(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))


def merged(old: Series, new: Series, now_s: float) -> Series:
    """The new values, and the old wherever the new say nothing."""
    new = new.known()
    if len(new) and len(old):
        # Cut the old intervals at the new ones' edges, and keep the pieces that no new one covers.
        edges_s = np.unique(np.concatenate([old.start_s, old.end_s, new.start_s, new.end_s]))
        at_old, at_new = (np.searchsorted(each.start_s, edges_s[:-1], "right") - 1 for each in (old, new))
        in_old = (at_old >= 0) & (edges_s[:-1] < old.end_s[at_old])
        in_new = (at_new >= 0) & (edges_s[:-1] < new.end_s[at_new])
        values = np.where(in_new, new.values[at_new], old.values[at_old])
        new = Series(edges_s[:-1], edges_s[1:], values).part(in_old | in_new)
    whole = new if len(new) else old
    oldest, present = np.searchsorted(whole.end_s, [now_s - KEPT_S, now_s]).tolist()
    first = max(oldest, present - MAX_KEPT // 2)
    return Series(whole.start_s, whole.end_s, whole.values).part(slice(first, first + MAX_KEPT))


class Feed(ABC):
    is_remote = True
    """Asking again costs nothing for a file, and is impossible for a message."""

    def __init__(self, label: str, identity: object, secrets: Iterable[Secret | None], folder: Path | None) -> None:
        """`identity` is whatever decides the values, so that another area's cache is never taken for this one's."""
        self.label = label
        self.due_s = -np.inf
        self.problem: str | None = None
        self.revision = 0
        self._tried_s = -np.inf
        self._failures = 0
        self._noted: set[str] = set()
        revealed = [secret.reveal().strip() for secret in secrets if secret is not None]
        self._secrets = sorted({part for text in revealed for part in _secret_parts(text)}, key=len, reverse=True)
        self._cache = Cache(folder, identity, label) if folder else None
        cached = self._cache.series() if self._cache else None
        self.series = NOTHING if cached is None else cached
        if self._cache and (schedule := self._cache.schedule()):
            self._tried_s, due_s, self.problem = schedule
            # A good answer counts only as far as its values were kept too.
            self.due_s = due_s if self.problem else min(due_s, self.known_until_s(self._tried_s))

    @abstractmethod
    async def fetch(self, now_s: float) -> None:
        """Gets new values and hands them to `keep`."""

    @abstractmethod
    def next_s(self, now_s: float) -> float:
        """When to ask again after an answer."""

    def retry_s(self, now_s: float, failures: int) -> float:
        return now_s + min(RETRY_S[0] * 2.0 ** min(failures - 1, 10), RETRY_S[1])

    def is_due(self, now_s: float) -> bool:
        # A clock that has been set far back must not put the next fetch off.
        return now_s >= self.due_s or now_s < self._tried_s - RETRY_S[1]

    def known_until_s(self, now_s: float) -> float:
        """The end of the unbroken run of values from now."""
        start_s, end_s = self.series.start_s, self.series.end_s
        first = int(np.searchsorted(end_s, now_s, "right"))
        if first == len(start_s) or start_s[first] > now_s:
            return now_s
        breaks = np.flatnonzero(start_s[first + 1 :] != end_s[first:-1])
        return float(end_s[first + breaks[0] if len(breaks) else -1])

    async def refresh(self, now_s: float) -> None:
        """Never raises: a failure becomes `problem`, and what is known stays."""
        self._tried_s, self.due_s, lasting = now_s, np.inf, self.is_remote
        try:
            await self.fetch(now_s)
        except Exception as error:
            expected = isinstance(error, FeedError | InputError)
            self._fail(str(error) if expected else f"an unexpected {type(error).__name__}: {error}")
            asked_s = error.retry_after_s if isinstance(error, FeedError) else 0.0
            due_s = max(self.retry_s(now_s, self._failures), now_s + asked_s)
            # Any other failure may be what a restart has come to mend.
            lasting = isinstance(error, PauseAsked)
        except asyncio.CancelledError:
            self.due_s = -np.inf
            raise
        else:
            self.problem, self._failures, due_s = None, 0, self.next_s(now_s)
        self.due_s = min(self.due_s, due_s)
        if self._cache and lasting and (self.problem or due_s - now_s >= _WORTH_SAVING_S):
            await asyncio.to_thread(self._cache.save_schedule, Schedule(now_s, due_s, self.problem))

    async def keep(self, new: Series, now_s: float) -> None:
        for note in set(new.notes) - self._noted:
            log.warning("%s: %s", self.label, self._without_secrets(note))
        self._noted = set(new.notes)
        series = merged(self.series, new, now_s)
        if not all(np.array_equal(getattr(series, key), getattr(self.series, key)) for key in STORED):
            self.series, self.revision = series, self.revision + 1
            # Single prices may come every few seconds, which would wear a gateway's flash memory.
            if self._cache is not None and len(new) > 1:
                await asyncio.to_thread(self._cache.save_series, series)

    def _fail(self, problem: str) -> None:
        problem = self._without_secrets(problem)
        if problem != self.problem:
            log.warning("%s: %s", self.label, problem)
        self.problem, self._failures = problem, self._failures + 1

    def _without_secrets(self, text: str) -> str:
        """A provider may quote the request in its reply."""
        for secret in self._secrets:
            text = text.replace(secret, "***")
        return re.sub(r"[\s\x00-\x1f]+", " ", text.encode(errors="replace").decode())[:500]


def _secret_parts(text: str) -> list[str]:
    """A token, or whatever in an address could be one."""
    if "://" not in text:
        parts = [text, text.rpartition(" ")[2]]
    else:
        url = urlsplit(text)
        parts = [url.password or "", *(value for _, value in parse_qsl(url.query) if len(value) > 7)]
        parts += [segment for segment in url.path.split("/") if len(segment) > 19]
    return [spelt for part in parts if len(part) > 2 for spelt in (part, quote(part, safe=""))]
