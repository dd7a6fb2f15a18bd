"""Units, as names and cells state them."""

import math
import re
from typing import NamedTuple

from ems.series.quantities import FLOWS, quantity_in
from ems.series.words import words


class Unit(NamedTuple):
    """`value * factor + shift` is in `label`; for an energy, once divided by the interval's hours."""

    label: str
    factor: float = 1.0
    is_energy: bool = False
    shift: float = 0.0

    @property
    def kind(self) -> str:
        return "price" if self.label.endswith("/kWh") else self.label

    @property
    def spelling(self) -> str:
        """As people would write it."""
        if self.kind == "price":
            money = self.label.removesuffix("/kWh").removeprefix("currency")
            per = {1.0: "per kWh", 1e-2: "cents per kWh", 1e-3: "per MWh"}.get(self.factor)
            return f"{money} {per or f'per {1 / self.factor:g} kWh'}".strip()
        for text in _SPELT:
            unit = unit_named(text)
            if unit and math.isclose(unit.factor, self.factor) and unit._replace(factor=self.factor) == self:
                return text
        return f"{self.factor:g} {self.label}{'h' * self.is_energy}" if self.factor != 1 else self.label

    def measures(self, quantity: str) -> bool:
        """Whether a column of this quantity can be in this unit. A header such as buy_mwh gives a price."""
        if quantity == "price":
            return self.kind == "price" or (self.label == "kW" and self.is_energy)
        return not quantity or self.label in _MEASURES[quantity]


KW = Unit("kW")
KWH = Unit("kW", is_energy=True)
PER_KW = Unit("kW/kW")
W_M2 = Unit("W/m2")
M_S = Unit("m/s")
CELSIUS = Unit("C")

_MEASURES = {
    **dict.fromkeys(FLOWS, ("kW", "kW/kW")),
    **dict.fromkeys(("ghi", "plane_of_array_irradiance", "dni", "dhi"), ("W/m2",)),
    **{"reactive": ("kvar", "kW"), "wind_speed": ("m/s",), "temp_air": ("C",)},
}
_PREFIXES = {"": 1e-3, "k": 1.0, "m": 1e3, "g": 1e6}
_SPELT = (
    *(prefix + base for prefix in ("", "k", "M", "G") for base in ("W", "Wh", "var", "varh", "W/m2", "Wh/m2")),
    *("kW/kW", "W/kW", "kWh/kW", "Wh/kW", "m/s", "km/h", "mph", "knots", "C", "F", "K", "MJ/m2", "J/cm2", "m3"),
)
_CODES = "eur usd gbp chf nok sek dkk pln czk huf ron bgn aud nzd cad jpy inr zar brl cny"
_CENTS = ("c", "ct", "cts", "cent", "cents", "centimes", "centimos", "centesimi")
# Of two that fit, the first is taken, so the longer come first.
_MONEY = {
    **{f"{cent} {euro}": ("EUR", 0.01) for cent in _CENTS for euro in ("eur", "euro")},
    **dict.fromkeys(("eurct", "eurocent", "eurocents", "ceur"), ("EUR", 0.01)),
    **{code: (code.upper(), 1.0) for code in _CODES.split()},
    **dict.fromkeys(("euro", "euros"), ("EUR", 1.0)),
    **dict.fromkeys(("p", "pence"), ("GBP", 0.01)),
    **{"zł": ("PLN", 1.0), "kc": ("CZK", 1.0), "lei": ("RON", 1.0)},
    **dict.fromkeys((*_CENTS, "ore", "øre", "rp", "rappen", "snt", "gr"), ("currency", 0.01)),
    **dict.fromkeys(("dollar", "dollars", "kr", "rs", "yen", "currency", "price", "per"), ("currency", 1.0)),
}
_OTHERS = {
    **dict.fromkeys(("m s", "mps", "m sec", "meters second", "metres second"), M_S),
    "km h": Unit("m/s", 1 / 3.6),
    "kmh": Unit("m/s", 1 / 3.6),
    "kph": Unit("m/s", 1 / 3.6),
    "mph": Unit("m/s", 0.44704),
    "mp h": Unit("m/s", 0.44704),
    **dict.fromkeys(("kn", "kts", "knots"), Unit("m/s", 1852 / 3600)),
    **dict.fromkeys(("deg c", "degc", "celsius"), CELSIUS),
    **dict.fromkeys(("deg f", "degf", "fahrenheit"), Unit("C", 5 / 9, shift=-160 / 9)),
    "kelvin": Unit("C", shift=-273.15),
    "mj m2": Unit("W/m2", 1e6 / 3600, is_energy=True),
    "kj m2": Unit("W/m2", 1e3 / 3600, is_energy=True),
    "j m2": Unit("W/m2", 1 / 3600, is_energy=True),
    "j cm2": Unit("W/m2", 1e4 / 3600, is_energy=True),
    "mj hr": Unit("W/m2", 1e6 / 3600),
    # No series is in these. They are known so that gas is not taken for a load without a unit.
    **{name: Unit(name) for name in ("m3", "therms", "ccf")},
}
_LETTERS = {"c": CELSIUS, "f": _OTHERS["degf"], "k": _OTHERS["kelvin"]}
_ELECTRIC = re.compile(
    rf"\b(?:(?P<money>{'|'.join(_MONEY)}) (?:(?:per|pro|par|por|je) )?(?=[km]wh))?"
    r"(?P<prefix>[kmg]?)(?P<base>w|var)(?P<hours>h?)(?:(?<=[kmg]w|wh)(?:e|el|ac|dc|s))?"
    r"(?: (?:per )?(?:(?P<per>m2|m 2|kwp?)|(?P<rate>h)))?\b"
)
_ANY_OTHER = re.compile(
    r"[mk]?(?:v|a|va|vah|m|hz|ohms?|ω|pa)|hpa|atm|m?bar|pu|ft|mi|s|min|h|hrs?|hours?|deg|degrees|y|yr|years?|no"
    r"|(?:\w+ )?(?:per )?(?:km )?(?:a|y|yr|year|km)(?: km)?"
)


def unit_named(text: str) -> Unit | None:
    """The unit that this text is, such as `kWh`, `EUR/MWh` or `W/m2`."""
    text = words(text)
    match = _ELECTRIC.fullmatch(text)
    return _electric(match) if match else _OTHERS.get(text.replace(" per ", " ")) or _LETTERS.get(text)


def looks_like_unit(cell: str) -> bool:
    """Of anything, such as V or 1/year; or the dash that stands for none."""
    cell = cell.strip()
    return bool(
        unit_named(cell) or not words(cell) or re.fullmatch(r"\[.*\]|\(.*\)", cell) or _ANY_OTHER.fullmatch(words(cell))
    )


def unit_in(header: str) -> Unit | None:
    """The unit that a column's name states, in brackets or among its words."""
    quantity = quantity_in(header)
    for text in map(words, (*re.findall(r"[\[(]([^\])]{1,80})[\])]", header[:300]), header)):
        if matches := list(_ELECTRIC.finditer(text)):
            match = max(reversed(matches), key=lambda found: len(found[0]))
            return _electric(match, quantity == "price")
        text = text.replace(" per ", " ")
        if name := next((name for name in _OTHERS if f" {text}".endswith(f" {name}")), None):
            return _OTHERS[name]
        if quantity == "temp_air" and (unit := _LETTERS.get(text.rpartition(" ")[2])):
            return unit
    return None


def _electric(match: re.Match[str], is_price: bool = False) -> Unit:
    factor, is_energy = _PREFIXES[match["prefix"]], bool(match["hours"])
    if match["money"] or (is_price and is_energy):
        currency, share = _MONEY[match["money"] or "currency"]
        return Unit(f"{currency}/kWh", share / factor)
    if match["per"] in ("m2", "m 2"):
        return Unit("W/m2", factor * 1e3, is_energy)
    label = "kW/kW" if match["per"] else "kvar" if match["base"] == "var" else "kW"
    return Unit(label, factor, is_energy and not match["rate"])
