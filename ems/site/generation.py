"""PV and wind output from weather."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ems.site.base import Efficiency, FilePath, KeyProblem, Positive, Section, Share, Signed
from ems.site.sources import SeriesSource, Weather

Speed = Annotated[float, Field(ge=0, le=100)]
Height = Annotated[float, Field(ge=1, le=500)]


class Module(Section):
    """A PV module's data sheet, at 1,000 W/m2 and 25 C."""

    isc_a: Positive
    """Short-circuit current."""
    voc_v: Positive
    """Open-circuit voltage."""
    imp_a: Positive
    """Current at maximum power."""
    vmp_v: Positive
    """Voltage at maximum power."""
    isc_a_per_k: Annotated[float, Field(ge=0, le=1)]
    """The short-circuit current's rise with temperature, in amperes and not percent."""
    voc_v_per_k: Annotated[float, Field(ge=-5, lt=0)]
    """The open-circuit voltage's change with temperature, in volts and not percent."""
    band_gap: Literal["linear", "varshni"] = "linear"
    """How silicon's band gap falls with temperature: De Soto's straight line, or Varshni's law."""

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if self.imp_a >= self.isc_a or self.vmp_v >= self.voc_v:
            raise ValueError("imp_a must be below isc_a, and vmp_v below voc_v.")
        return self


class Durisch(Section):
    """Efficiency as `p (q g + g^m) (1 + r T/25 + s a + a^u)`, with g in kW/m2, T in C and a the air mass over 1.5."""

    p: Positive = 1.0
    """It cancels, since output is given for each rated kW."""
    q: Signed
    """The term linear in irradiance."""
    m: Annotated[float, Field(ge=0, le=5)]
    """The exponent of irradiance."""
    r: Signed
    """The term in cell temperature."""
    s: Signed
    """The term linear in air mass."""
    u: Annotated[float, Field(ge=-5, le=5)]
    """The exponent of air mass."""

    @model_validator(mode="after")
    def _gives_power(self) -> Self:
        if (self.q + 1) * (2 + self.r + self.s) <= 0:
            raise ValueError("these give no power at 1,000 W/m2 and 25 C. Check their signs.")
        return self


class PvArray(Section):
    """How an array stands and converts, for output from weather. `rated_kw` is its DC rating."""

    tilt_deg: Annotated[float, Field(ge=0, le=90)]
    """From the horizontal."""
    azimuth_deg: Annotated[float, Field(ge=0, le=360)] | None = None
    """Clockwise from north, so that 180 is south; by default facing the equator."""
    weather: Weather = Field(default_factory=Weather)
    """The weather file; by default `data_file`."""
    latitude: Annotated[float, Field(ge=-90, le=90)] | None = None
    """Degrees north; by default the weather file's."""
    longitude: Annotated[float, Field(ge=-180, le=180)] | None = None
    """Degrees east; by default the weather file's."""
    sky: Literal["perez", "haydavies", "isotropic"] = "perez"
    """The model of diffuse light."""
    albedo: Share = 0.2
    """The share of light that the ground reflects."""
    mounting: Literal["open-rack", "roof"] = "open-rack"
    """Cells run hotter close to a roof."""
    noct_c: Annotated[float, Field(ge=20, le=80)] | None = None
    """The nominal operating cell temperature, in place of `mounting`; wind is then ignored."""
    model: Literal["pvwatts", "durisch", "de-soto"] = "pvwatts"
    """From irradiance and cell temperature to DC power."""
    temperature_coefficient: Annotated[float, Field(ge=-0.02, le=0)] = -0.0037
    """For `pvwatts`: the change in power for each kelvin, as a share."""
    durisch: Literal["monocrystalline", "polycrystalline", "amorphous"] | Durisch = "monocrystalline"
    """For `durisch`: a preset or the coefficients."""
    module: Module | None = None
    """For `de-soto`: the data sheet."""
    losses: Share = 0.14
    """Soiling, shading, mismatch, wiring and downtime, as a share of DC power."""
    inverter_efficiency: Efficiency = 0.96
    """At its rating."""
    dc_ac_ratio: Annotated[float, Field(ge=0.2, le=5)] = 1.0
    """`rated_kw` over the inverter's rating, at which output is clipped."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.model == "de-soto") != (self.module is not None):
            raise KeyProblem("module", "give both 'model: de-soto' and the module's data sheet, or neither.")
        if self.durisch != "monocrystalline" and self.model != "durisch":
            raise KeyProblem("durisch", "add 'model: durisch' to use it.")
        if (self.latitude is None) != (self.longitude is None):
            raise KeyProblem("latitude", "give both latitude and longitude, or neither.")
        return self

    def facing_deg(self, latitude: float) -> float:
        return self.azimuth_deg if self.azimuth_deg is not None else 180.0 if latitude >= 0 else 0.0


class Weibull(Section):
    """Generated wind: an independent draw for each hour."""

    mean_m_s: Annotated[float, Field(ge=0.1, le=30)]
    """The mean speed."""
    sd_m_s: Annotated[float, Field(ge=0.01, le=30)] | None = None
    """Its standard deviation; by default 0.52 of the mean, a Rayleigh distribution."""
    seed: Annotated[int, Field(ge=0)] = 0
    """The same seed gives the same wind."""

    @model_validator(mode="after")
    def _plausible(self) -> Self:
        if self.sd_m_s is not None and self.sd_m_s > 2 * self.mean_m_s:
            raise KeyProblem("sd_m_s", "give at most twice mean_m_s.")
        return self


class Rotor(Section):
    """A variable-speed rotor, whose curve follows from a generic power coefficient."""

    diameter_m: Annotated[float, Field(gt=0, le=500)]
    """Of the swept circle."""
    min_rad_s: Annotated[float, Field(gt=0, le=1000)]
    """Its slowest speed."""
    max_rad_s: Annotated[float, Field(gt=0, le=1000)]
    """Its fastest speed."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.min_rad_s > self.max_rad_s:
            raise KeyProblem("min_rad_s", "give at most max_rad_s.")
        return self


class Turbine(Section):
    """Output from wind speed. With no `model`, `curve`, `curve_file` or `rotor`, the curve is a generic parabola."""

    speed: SeriesSource | None = None
    """Recorded wind speed; by default that of `data_file`."""
    weibull: Weibull | None = None
    """Generated wind, in place of `speed`."""
    speed_height_m: Height | None = None
    """Where the speed was measured; by default as its file says."""
    hub_height_m: Height | None = None
    """By default that of `model`; without either, the speed is used as it is."""
    shear_exponent: Share = 0.143
    """Of the power law that lifts the speed to the hub: 0.1 over water, 0.25 among trees."""
    model: str | None = None
    """A turbine of the `turbine-models` package, such as `VestasV27_225kW_27`."""
    curve: list[tuple[Speed, Signed]] | None = Field(None, min_length=2, max_length=1000)
    """One turbine's power curve, as pairs of m/s and kW."""
    curve_file: FilePath | None = None
    """The same as a table, with columns for wind speed and power."""
    rotor: Rotor | None = None
    """A curve from the rotor's size and speeds; needs `unit_kw`."""
    unit_kw: Positive | None = None
    """One turbine's rating; by default that of `model`, or the curve's highest power."""
    cut_in_m_s: Speed | None = None
    """Below this there is no output; by default as the curve has it, or 3.5."""
    rated_m_s: Speed = 12.0
    """Where the generic curve reaches the rating."""
    cut_out_m_s: Speed | None = None
    """From this on there is no output; by default that of `model`, or 25, or 23 for the generic curve."""
    losses: Share = 0.0
    """Wakes, downtime and wiring, as a share."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        curves = [key for key in ("model", "curve", "curve_file", "rotor") if getattr(self, key) is not None]
        if len(curves) > 1:
            raise KeyProblem(curves[1], f"give either this or {curves[0]}.")
        if self.speed is not None and self.weibull is not None:
            raise KeyProblem("weibull", "give either this or speed.")
        if self.rotor is not None and self.unit_kw is None:
            raise KeyProblem("rotor", "add unit_kw, the rating of one turbine.")
        cut_in_m_s, cut_out_m_s = self.generic_limits_m_s
        if not curves and not cut_in_m_s < self.rated_m_s < cut_out_m_s:
            raise KeyProblem("rated_m_s", f"give a speed between cut-in, {cut_in_m_s:g}, and cut-out, {cut_out_m_s:g}.")
        if cut_in_m_s >= cut_out_m_s:
            raise KeyProblem("cut_in_m_s", "give a speed below cut_out_m_s.")
        return self

    @property
    def generic_limits_m_s(self) -> tuple[float, float]:
        return (
            3.5 if self.cut_in_m_s is None else self.cut_in_m_s,
            23.0 if self.cut_out_m_s is None else self.cut_out_m_s,
        )
