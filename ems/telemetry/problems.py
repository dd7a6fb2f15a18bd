"""What is wrong with the outputs, for the controller to raise as alarms."""

import math

LOSS_SHOWN_S = 3600.0
"""A loss is over at once, but someone should get to see it."""


class Problems:
    def __init__(self) -> None:
        self.now_s = 0.0
        """How long the site's clock has run."""
        self._known: dict[str, tuple[str, float, float]] = {}

    def report(self, key: str, cause: str, *, after_s: float = 0.0, for_s: float = math.inf) -> None:
        """It shows once it has been reported for `after_s` without being cleared, and ends by itself after `for_s`."""
        from_s = min(self.now_s + after_s, self._known[key][1] if key in self._known else math.inf)
        self._known[key] = cause, from_s, self.now_s + for_s

    def clear(self, key: str) -> None:
        self._known.pop(key, None)

    def current(self) -> dict[str, str]:
        return {key: cause for key, (cause, from_s, to_s) in self._known.items() if from_s <= self.now_s < to_s}
