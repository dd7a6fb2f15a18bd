"""What the plant can do in one step, given which generators run."""

from math import sqrt
from typing import NamedTuple

from ems.dispatch.battery import above_kw, below_kw
from ems.dispatch.generators import least_kw
from ems.dispatch.records import EPS, Memory, Moment, Plant


class Envelope(NamedTuple):
    charge_max_kw: float
    discharge_max_kw: float
    export_max_kw: float
    generator_min_kw: float
    generator_max_kw: float
    generator_kvar: float
    unserved_kvar: float


def envelope(plant: Plant, memory: Memory, moment: Moment, running_kw: float) -> Envelope:
    battery = plant.battery
    charge_kw = min(battery.charge_kw, below_kw(battery, memory.stored_kwh, battery.soc_max, moment.dt_h))
    discharge_kw = min(battery.discharge_kw, above_kw(battery, memory.stored_kwh, battery.soc_min, moment.dt_h))
    costly = moment.sell_per_kwh < 0.0 and plant.export_at_negative_price == 0.0
    # A set without a set point follows the site's load, so nothing is exported while it runs.
    follows = plant.start_stop_only > 0.0 and running_kw > 0.0
    export_kw = 0.0 if costly or follows else moment.export_limit_kw
    min_kw = least_kw(plant, running_kw)
    if moment.reactive_kvar <= 0.0:
        return Envelope(charge_kw, discharge_kw, export_kw, min_kw, running_kw, 0.0, 0.0)

    # Converter and generators share reactive load by rating, and have that much less room for real power.
    rating_kva = battery.converter_kva + running_kw
    used = min(1.0, moment.reactive_kvar / max(rating_kva, EPS))
    converter_kw = leg(battery.converter_kva, used * battery.converter_kva)
    generator_kvar = used * running_kw
    return Envelope(
        min(charge_kw, converter_kw),
        min(discharge_kw, converter_kw),
        export_kw,
        leg(min_kw, generator_kvar),
        leg(running_kw, generator_kvar),
        generator_kvar,
        max(0.0, moment.reactive_kvar - rating_kva),
    )


def leg(apparent: float, other: float) -> float:
    """The real power left within an apparent power beside a reactive one, or the reverse."""
    return sqrt(max(0.0, apparent * apparent - other * other))


def left_by_pv_kvar(load_kvar: float, pv_kw: float, pv_rated_kw: float) -> float:
    """PV inverters take reactive load first, also at night."""
    return max(0.0, load_kvar - leg(pv_rated_kw, pv_kw))
