"""A scenario bound to one site: roles become names, and random faults become events."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from random import Random
from typing import Any, get_args

from ems.devices.equipment import Equipment, equipment_of
from ems.devices.state import Role
from ems.errors import InputError, suggest
from ems.models.period import Period
from ems.site import Site
from ems.site.editing import with_values
from sim.plant.traits import Traits
from sim.scenarios.movement import Movement
from sim.scenarios.scenario import CONDITIONS, ON_A_DEVICE, Event, Kind, Scenario

_ROLES: tuple[str, ...] = get_args(Role)
# Each random fault has a slot of its own, with room to recover in.
_RECOVERY_MINUTES = 15
_FAULT_MINUTES = (2, 90)
_FAULT_SIZES: dict[Kind, list[dict[str, Any]]] = {
    "slow": [{"seconds": seconds} for seconds in (0.5, 3.0)],
    "clock_jump": [{"seconds": seconds} for seconds in (-86400.0, -90.0, 90.0, 3600.0, 86400.0)],
    "brownout": [{"voltage_v": 160.0}, {"frequency_hz": 46.5}],
}


@dataclass(frozen=True)
class Script:
    title: str
    events: Sequence[Event] = ()
    """Each names one device at most."""
    traits: Mapping[str, Traits] = field(default_factory=dict)
    seed: int = 0
    movement: Movement | None = None
    skipped: str | None = None
    """Why it does not apply to the site."""


def start_of(start: datetime | None, place: str, site: Site, period: Period) -> float:
    """The instant of the data at which a run begins."""
    first_s = float(period.start_s[0])
    if start is None:
        return first_s
    start_s = (start if start.tzinfo else start.replace(tzinfo=site.zone)).timestamp()
    if not first_s <= start_s < first_s + period.hours * 3600:
        first, last = (datetime.fromtimestamp(int(period.start_s[i]), site.zone) for i in (0, -1))
        span = f"{first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M}"
        raise InputError(f"{place}: the data run from {span}. Give a time among them.")
    return start_s


def with_charge(site: Site, scenario: Scenario) -> Site:
    """The site with its batteries where the scenario starts them."""
    if (share := scenario.soc_initial) is None:
        return site
    levels = {unit.name: unit.soc_min + share * (unit.soc_max - unit.soc_min) for unit in site.batteries}
    return with_values(site, {f"batteries.{name}.soc_initial": min(soc, 1.0) for name, soc in levels.items()})


def scripts_of(scenario: Scenario, site: Site, duration_s: float | None) -> list[Script]:
    """One, or one for each device where an event says `each`."""
    equipment = equipment_of(site)
    names = [each.name for each in equipment]
    traits = _traits(scenario, equipment)
    for index, event in enumerate(scenario.events):
        if duration_s is not None and event.start_s >= duration_s:
            place = scenario.place(f"events.{index}.at_minutes")
            raise InputError(f"{place}: the run is over after {duration_s / 60:g} minutes. Lengthen it, or move this.")
        if event.device is not None:
            place = scenario.place(f"events.{index}.device")
            _check_name(place, event.device, [*names, *_ROLES, "each"])
            if event.device in names and not _suits(event.do, equipment[names.index(event.device)]):
                raise InputError(f"{place}: '{event.do}' cannot happen to {event.device}. Choose another device.")

    def bind(title: str, each: str | None) -> Script:
        events = _random_faults(scenario, site, equipment, duration_s)
        for event in scenario.events:
            word = each if each and event.device == "each" else event.device
            targets = [found.name for found in _named(word, equipment) if _suits(event.do, found)]
            if lack := (_lack(event, site) if word is None or targets else f"{word} that '{event.do}' applies to"):
                return Script(title, skipped=f"the site has no {lack}")
            events += [event.model_copy(update={"device": name}) for name in targets] or [event]
        return Script(title, events, traits, scenario.seed, scenario.movement)

    kinds = [event.do for event in scenario.events if event.device == "each" and "each" not in names]
    if not kinds:
        return [bind(scenario.title, None)]
    fitting = [each.name for each in equipment if all(_suits(kind, each) for kind in kinds)]
    return [bind(f"{scenario.title}: {name}", name) for name in fitting] or [bind(scenario.title, "device")]


def _check_name(place: str, word: str, known: Sequence[str]) -> None:
    if word not in known:
        raise InputError(f"{place}: there is no device or role '{word}'. {suggest(word, dict.fromkeys(known))}")


def _named(word: str | None, equipment: Sequence[Equipment]) -> list[Equipment]:
    return [each for each in equipment if each.name == word] or [each for each in equipment if each.role == word]


def _traits(scenario: Scenario, equipment: Sequence[Equipment]) -> dict[str, Traits]:
    for word in scenario.devices:
        _check_name(scenario.place(f"devices.{word}"), word, [*(each.name for each in equipment), *_ROLES, "all"])
    merged = {}
    for each in equipment:
        layers = [scenario.devices[word] for word in ("all", each.role, each.name) if word in scenario.devices]
        merged[each.name] = Traits(**{key: getattr(layer, key) for layer in layers for key in layer.model_fields_set})
    return merged


def _suits(kind: Kind, equipment: Equipment) -> bool:
    # A sized design may keep a unit at a rating of 0.
    if equipment.rated_kw == 0:
        return False
    if kind == "failed_start":
        return equipment.role == "generator"
    if kind in ("trip", "local_mode"):
        return not equipment.is_meter
    # A device that only takes commands shows no fault of its link.
    return bool(equipment.device.modbus or equipment.device.mqtt)


def _lack(event: Event, site: Site) -> str | None:
    """What the site lacks for this event to mean anything."""
    spot_priced = site.grid is not None and (site.grid.buy.is_spot or site.grid.sell.is_spot)
    steered = ("battery", any(unit.capacity_kwh for unit in site.batteries))
    if event.mode == "generator":
        steered = ("generator", any(unit.rated_kw for unit in site.generators))
    needs: dict[str, tuple[str, object]] = {
        "broker_down": ("MQTT broker", site.mqtt),
        "database_down": ("InfluxDB server", site.influxdb),
        "price_feed_down": ("spot price", spot_priced),
        "blackout": ("grid", site.grid),
        "brownout": ("grid", site.grid),
        "override": steered,
    }
    what, there = needs.get(event.do, ("", True))
    return None if there else what


def _random_faults(
    scenario: Scenario, site: Site, equipment: Sequence[Equipment], duration_s: float | None
) -> list[Event]:
    if not scenario.random_faults:
        return []
    if duration_s is None:
        raise InputError(f"{scenario.place('random_faults')}: add minutes, the time to spread them over.")
    slot_minutes = int(duration_s / 60 / scenario.random_faults)
    shortest, longest = _FAULT_MINUTES
    longest = min(longest, slot_minutes - _RECOVERY_MINUTES)
    if longest < shortest:
        most = int(duration_s / 60 / (shortest + _RECOVERY_MINUTES))
        raise InputError(
            f"{scenario.place('random_faults')}: this run has room for {most:,}. Give fewer, or lengthen it."
        )
    choices: dict[Kind, list[str | None]] = {}
    for kind in get_args(Kind):
        if kind in ON_A_DEVICE:
            choices[kind] = [each.name for each in equipment if _suits(kind, each)]
        elif kind not in CONDITIONS and not _lack(Event.model_construct(at_minutes=0, do=kind), site):
            choices[kind] = [None]
    kinds = [kind for kind, devices in choices.items() if devices]
    random, events = Random(scenario.seed), []
    for slot in range(scenario.random_faults):
        kind, minutes = random.choice(kinds), random.randint(shortest, longest)
        at_minutes = slot * slot_minutes + random.randint(0, slot_minutes - minutes - _RECOVERY_MINUTES)
        device, size = random.choice(choices[kind]), random.choice(_FAULT_SIZES.get(kind, [{}]))
        events.append(Event(at_minutes=at_minutes, for_minutes=minutes, do=kind, device=device, **size))
    return events


class Timeline:
    """Which events are in force as time goes forward."""

    def __init__(self, events: Sequence[Event]) -> None:
        self.events = events
        self.active: list[Event] = []
        self._waiting = sorted(events, key=lambda event: event.start_s)[::-1]

    @property
    def next_edge_s(self) -> float:
        next_start_s = self._waiting[-1].start_s if self._waiting else float("inf")
        return min([next_start_s, *(event.end_s for event in self.active)])

    def reach(self, time_s: float) -> tuple[list[Event], list[Event]]:
        """The events that have begun, and those that have ended, since the last call."""
        begun = []
        while self._waiting and self._waiting[-1].start_s <= time_s:
            begun.append(self._waiting.pop())
        ended = [event for event in (*self.active, *begun) if event.end_s <= time_s]
        self.active = [event for event in (*self.active, *begun) if event.end_s > time_s]
        return begun, ended

    def find(self, *kinds: str, device: str | None = None) -> list[Event]:
        return [event for event in self.active if event.do in kinds and device in (None, event.device)]
