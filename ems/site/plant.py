"""The dispatchable plant: batteries and generators."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from ems.site.base import Amount, Efficiency, KeyProblem, Name, Positive, Share, Signed
from ems.site.costs import BatteryCost, ConverterCost, GeneratorCost
from ems.site.devices import Device
from ems.site.service import Converter, GeneratorSequence
from ems.site.windows import Window


class Battery(Converter):
    """A battery with its converter. Powers are at the bus."""

    name: Name
    """Unique in the site."""
    capacity_kwh: Amount
    """Stored energy at a charge level of 1."""
    charge_kw: Amount
    """The most it may take."""
    discharge_kw: Amount
    """The most it may give."""
    charge_efficiency: Efficiency = 0.95
    """The share of charging energy that is stored."""
    discharge_efficiency: Efficiency = 0.95
    """The share of stored energy that reaches the bus."""
    soc_min: Share = 0.1
    """It is never discharged below this charge level."""
    soc_max: Share = 1.0
    """It is never charged above this charge level."""
    soc_initial: Share | None = None
    """The charge level at which a replay starts; by default 0.5, kept within the two limits."""
    self_discharge_per_hour: Annotated[float, Field(ge=0, lt=1)] = 0.0
    """The share of its charge lost each hour."""
    wear_cost_per_kwh: Amount = 0.0
    """A price on energy discharged. It guides dispatch and counts in `operating_cost`, but not in `npc`."""
    converter_kva: Amount | None = None
    """The converter's apparent-power rating, shared by real and reactive power; by default no limit."""
    full_charge_days: Annotated[float, Field(ge=1, le=365)] | None = None
    """Live control charges it past `soc_max` to 100% this often, so that it balances its cells; by default never."""
    cost: BatteryCost | None = None
    """Its life-cycle cost."""
    converter_cost: ConverterCost | None = None
    """The converter's life-cycle cost, where it is priced apart."""
    device: Device | None = None
    """How it is read and commanded."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.soc_min >= self.soc_max:
            raise KeyProblem("soc_min", f"it must be below soc_max, which is {self.soc_max:g}.")
        if self.converter_cost is not None and self.converter_kva is None:
            raise KeyProblem("converter_cost", "add converter_kva, the size that this prices.")
        return self


class Generator(GeneratorSequence):
    """An engine-driven generator. Several are started in the order listed."""

    name: Name
    """Unique in the site."""
    rated_kw: Amount
    """Its continuous rating; read as kVA where the load is reactive."""
    unit_kw: Positive | None = None
    """For a group of identical machines, the rating of one: only as many run as are needed."""
    min_load: Share = 0.3
    """The least share of its rating at which it runs."""
    fuel_curve: list[Signed] = Field([0.08, 0.25], min_length=1, max_length=5)
    """Litres an hour for each rated kW, as a polynomial in the load factor, from the constant up."""
    fuel_price_per_l: Amount = 0.0
    """The price of fuel."""
    co2_kg_per_l: Amount = 2.68
    """Emissions from burning fuel; the default is for diesel."""
    start_cost: Amount = 0.0
    """The cost of each start."""
    min_run_minutes: Amount = 0.0
    """Once started, it runs at least this long."""
    min_rest_minutes: Amount = 0.0
    """Once stopped, it rests at least this long."""
    quiet_hours: list[Window] = Field(default_factory=list)
    """When it runs only if nothing else can keep the load."""
    start_stop_only: bool | None = None
    """It takes no set point and carries what the battery leaves; by default true for `dse-gencomm`."""
    cost: GeneratorCost | None = None
    """Its life-cycle cost."""
    device: Device | None = None
    """How it is read and commanded."""

    @model_validator(mode="after")
    def _burns_fuel(self) -> Self:
        for step in range(21):
            load = self.min_load + (1 - self.min_load) * step / 20
            if sum(c * load**power for power, c in enumerate(self.fuel_curve)) < -1e-12:
                problem = f"it gives negative fuel use at {load:.0%} load. List coefficients from the constant up."
                raise KeyProblem("fuel_curve", problem)
        return self

    @property
    def follows_load(self) -> bool:
        if self.start_stop_only is not None:
            return self.start_stop_only
        return self.device is not None and self.device.profile == "dse-gencomm"
