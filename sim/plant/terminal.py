"""What lies between a machine and its registers: dead time, lag, noise, gaps and wrong wiring."""

import math
from collections import deque
from collections.abc import Callable, Mapping
from random import Random

from ems.site.devices import PHASE_POWERS, ControlName
from sim.plant.bus import Plant
from sim.plant.traits import Traits

CommandWatcher = Callable[[str, ControlName, float | None], None]
_MAX_WAITING = 10_000
_EPS_S = 1e-6


class Terminal:
    """One device as the servers see it."""

    def __init__(self, plant: Plant, name: str, rated_kw: float, traits: Traits, seed: int) -> None:
        self.name = name
        self.reversed = False
        self.on_command: CommandWatcher | None = None
        self._plant, self.traits = plant, traits
        self._noise_kw = traits.noise * rated_kw
        self._random = Random(f"{seed} {name}")
        self._time_s = 0.0
        self._unit = plant.units.get(name)
        self._blink_from_s = Random(f"{seed} {name} blink").randrange(int(traits.blink_every_seconds))
        self._shown: dict[str, float] = {}
        self._samples: deque[tuple[float, dict[str, float]]] = deque(maxlen=_MAX_WAITING)
        self._commands: deque[tuple[float, ControlName, float | None]] = deque(maxlen=_MAX_WAITING)

    def read(self) -> Mapping[str, float]:
        return self._shown

    def command(self, control: ControlName, value: float | None) -> None:
        if self.on_command is not None:
            self.on_command(self.name, control, value)
        if self._unit is not None and not self.silent and (value is None or math.isfinite(value)):
            self._commands.append((self._time_s + self.traits.response_seconds, control, value))

    @property
    def silent(self) -> bool:
        """It sleeps, and so neither answers nor hears."""
        return self._unit is not None and self._unit.asleep

    @property
    def lagging(self) -> bool:
        """A change is still on its way to the machine or to the registers."""
        if any(self._plant.units[self.name].commands.get(control) != value for _, control, value in self._commands):
            return True
        if not self.traits.lag_seconds:
            return False
        now_kw = self._plant.values(self.name)["power_kw"]
        return any(abs(values["power_kw"] - now_kw) > _EPS_S for _, values in self._samples)

    def next_change_s(self) -> float:
        command_s = self._commands[0][0] - self._time_s if self._commands else math.inf
        if not (gap_s := self.traits.blink_seconds):
            return command_s
        since_s = self._since_blink_s()
        return min(command_s, (gap_s if since_s < gap_s else self.traits.blink_every_seconds) - since_s + _EPS_S)

    def _since_blink_s(self) -> float:
        return (self._time_s - self._blink_from_s + _EPS_S) % self.traits.blink_every_seconds

    def obey(self, time_s: float) -> None:
        """Passes on the commands whose dead time is over."""
        self._time_s = time_s
        while self._commands and self._commands[0][0] <= time_s + _EPS_S:
            _, control, value = self._commands.popleft()
            commands = self._plant.units[self.name].commands
            if value is None:
                commands.pop(control, None)
            else:
                commands[control] = value

    def sample(self) -> None:
        samples = self._samples
        samples.append((self._time_s + self.traits.lag_seconds, self._plant.values(self.name)))
        while len(samples) > 1 and samples[1][0] <= self._time_s + _EPS_S:
            samples.popleft()
        if self.silent or self._since_blink_s() < self.traits.blink_seconds:
            self._shown = {}
            return
        self._shown = shown = dict(samples[0][1])
        # A stopped machine reads exactly zero.
        if self._noise_kw and shown["power_kw"]:
            shown["power_kw"] += self._random.gauss(0.0, self._noise_kw)
        if self.reversed:
            shown.update({key: -shown[key] for key in ("power_kw", *PHASE_POWERS) if key in shown})
        for quantity in self.traits.unreported:
            shown.pop(quantity, None)
