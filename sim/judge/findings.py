"""What a run is blamed for."""

from collections import Counter
from dataclasses import dataclass

MOST_KEPT = 200


@dataclass
class Breach:
    check: str
    elapsed_s: float
    """When it began, from the start of the run."""
    detail: str
    duration_s: float = 0.0


class Findings:
    def __init__(self) -> None:
        self.breaches: list[Breach] = []
        """The first `MOST_KEPT` of each check."""
        self.counts: Counter[str] = Counter()
        self.notes: list[str] = []
        self._spells: dict[tuple[str, str], tuple[Breach, bool]] = {}

    def add(self, breach: Breach) -> None:
        self.counts[breach.check] += 1
        if self.counts[breach.check] <= MOST_KEPT:
            self.breaches.append(breach)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def spell(self, check: str, subject: str, detail: str | None, now_s: float, dt_s: float, allowed_s: float) -> None:
        """Something is amiss for the next `dt_s`, unless `detail` is None. Too long without a break is a breach."""
        key = check, subject
        if detail is None:
            self._spells.pop(key, None)
            return
        breach, added = self._spells.get(key) or (Breach(check, now_s, detail), False)
        breach.duration_s += dt_s
        if not added and breach.duration_s > allowed_s:
            breach.detail, added = detail, True
            self.add(breach)
        self._spells[key] = breach, added
