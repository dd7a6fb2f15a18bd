"""Whether an island's bus is dark. A dark bus and a live one without load both show no power."""

from collections.abc import Sequence

from ems.control.cycle import Cycle
from ems.control.meters.mains import DEAD_V
from ems.control.records import Flow

_CONFIRM_CYCLES = 2
_NOTHING_DEADBANDS = 2
_FALL_DEADBANDS = 8


class Blackout:
    def __init__(self, cycle: Cycle) -> None:
        self._cycle = cycle
        self._voltless: set[str] = set()
        """Devices that have shown power without a voltage, and so do not measure one."""
        self._fell = False
        self._supply_kw = 0.0

    def dark(self, flows: Sequence[Flow], *, grid_present: bool, load_kw: float, formed: bool) -> bool:
        """`formed` says that a genset runs. `load_kw` is the last load that was seen."""
        cycle = self._cycle
        if grid_present:
            self._fell, self._supply_kw = False, load_kw
            return False
        nothing_kw = _NOTHING_DEADBANDS * cycle.deadband_kw
        supply_kw = max((abs(flow.kw or 0.0) for flow in flows), default=0.0)
        volts = {
            name: voltage_v
            for name, device in cycle.snapshot.items()
            if device.role not in ("grid", "generator") and (voltage_v := device.get("voltage_v")) is not None
        }
        for name, voltage_v in volts.items():
            if voltage_v > DEAD_V:
                self._voltless.discard(name)
            elif abs(cycle.read(name, "power_kw") or 0.0) > _FALL_DEADBANDS * cycle.deadband_kw:
                self._voltless.add(name)
        live = [voltage_v > DEAD_V for name, voltage_v in volts.items() if name not in self._voltless]
        idle = supply_kw <= nothing_kw and not formed and not any(live)
        self._fell = idle and (self._fell or self._supply_kw > _FALL_DEADBANDS * cycle.deadband_kw)
        self._supply_kw = supply_kw
        if live:
            return cycle.lasted((self, "dead"), idle, _CONFIRM_CYCLES * cycle.period_s)
        unread = any(flow.kw is None for flow in flows if cycle.snapshot[flow.name].role in ("battery", "generator"))
        return cycle.lasted((self, "fell"), self._fell and not unread, cycle.settle_s)
