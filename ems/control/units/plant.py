"""Every kind of unit that a site has."""

from ems.control.cycle import Cycle
from ems.control.saved import Saved
from ems.control.tariff import Tariff
from ems.control.units.batteries import Batteries
from ems.control.units.gensets import Gensets
from ems.control.units.kind import Kind
from ems.control.units.loads import Dumping, Shedding
from ems.control.units.renewables import Renewables
from ems.site import Site


class Units:
    def __init__(self, cycle: Cycle, site: Site, saved: Saved, tariff: Tariff) -> None:
        self.renewables = Renewables(cycle, site, saved, tariff)
        self.batteries = Batteries(cycle, site, saved, tariff)
        self.gensets = Gensets(cycle, site, saved)
        self.dumping = Dumping(cycle, site)
        self.shedding = Shedding(cycle, site, saved)
        self.kinds: tuple[Kind, ...] = (self.renewables, self.batteries, self.gensets, self.dumping, self.shedding)
