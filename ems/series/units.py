"""Units, and what a column's name says of its unit and quantity."""

import re
import unicodedata
from typing import NamedTuple


class Unit(NamedTuple):
    """`value * factor + shift` is in `label`; for an energy, once divided by the interval's hours."""

    label: str
    factor: float = 1.0
    is_energy: bool = False
    shift: float = 0.0

    @property
    def kind(self) -> str:
        return "price" if self.label.endswith("/kWh") else self.label


KW = Unit("kW")
KWH = Unit("kW", is_energy=True)
PER_KW = Unit("kW/kW")
W_M2 = Unit("W/m2")
M_S = Unit("m/s")
CELSIUS = Unit("C")

_PREFIXES = {"": 1e-3, "k": 1.0, "m": 1e3, "g": 1e6}
_CODES = "eur usd gbp chf nok sek dkk pln czk huf ron bgn aud nzd cad jpy inr zar brl cny"
_MONEY = {code: (code.upper(), 1.0) for code in _CODES.split()} | {
    **dict.fromkeys(("euro", "euros"), ("EUR", 1.0)),
    **dict.fromkeys(("p", "pence"), ("GBP", 0.01)),
    **dict.fromkeys(("eurct", "eurocent"), ("EUR", 0.01)),
    **dict.fromkeys(("c", "ct", "cts", "cent", "cents", "ore", "øre", "öre", "rp", "snt"), ("currency", 0.01)),
    **dict.fromkeys(("dollar", "kr", "currency", "price", "per"), ("currency", 1.0)),
}
_SPELLINGS = {
    "€": " eur ",
    "£": " gbp ",
    "$": " dollar ",
    "¢": " ct ",
    "°": " deg ",
    "º": " deg ",
    "^": "",
    "kilowatt": "kw",
    "megawatt": "mw",
}
_OTHERS = {
    "m s": M_S,
    "mps": M_S,
    "km h": Unit("m/s", 1 / 3.6),
    "kmh": Unit("m/s", 1 / 3.6),
    "mph": Unit("m/s", 0.44704),
    "mp h": Unit("m/s", 0.44704),
    "kn": Unit("m/s", 1852 / 3600),
    "knots": Unit("m/s", 1852 / 3600),
    "deg c": CELSIUS,
    "degc": CELSIUS,
    "deg f": Unit("C", 5 / 9, shift=-160 / 9),
    "degf": Unit("C", 5 / 9, shift=-160 / 9),
    "kelvin": Unit("C", shift=-273.15),
    "mj m2": Unit("W/m2", 1e6 / 3600, is_energy=True),
    "mj hr": Unit("W/m2", 1e6 / 3600),
}
_LETTERS = {"c": CELSIUS, "f": _OTHERS["degf"], "k": _OTHERS["kelvin"]}
_ELECTRIC = re.compile(
    rf"\b(?:(?P<money>{'|'.join(_MONEY)}) (?:per )?(?=[km]wh\b))?"
    r"(?P<prefix>[kmg]?)(?P<base>w|var)(?P<hours>h?)(?: (?:per )?(?P<per>m2|kwp?))?\b"
)
_PRICE = r"price|prices|preis|\w+preis|prijs|pris|prix|precio|spot|spotprice|marketprice|rrp"
# The first that matches names the quantity.
_QUANTITIES = {
    "price": _PRICE,
    "reactive": r"reactive|kvarh?|blind\w+",
    "dni": r"dni|direct normal",
    "dhi": r"dhi|diffuse",
    "plane_of_array_irradiance": r"poa|gti|tilted",
    "ghi": r"ghi|global horizontal|globalstrahlung|shortwave|irradiance",
    "temp_air": r"temp|temperature|temperatur|t2m|tamb",
    "wind_speed": r"wind ?speed|ws\d+m|windgeschwindigkeit",
    "grid_export": r"export\w*|returned|feed in|einspeisung|teruglevering|2 8 \d",
    "pv_power": r"pv|solar",
    "wind_power": r"wind",
    "grid_import": r"import\w*|\w*bezug|levering|afname|1 8 \d",
    "load": r"load|demand|consumption|usage|\w*verbrauch|verbruik|last|forbruk|förbrukning|consommation|consumo",
}


def words(text: str) -> str:
    """Lower-case words with single spaces between them."""
    for symbol, word in _SPELLINGS.items():
        text = re.sub(re.escape(symbol), word, text, flags=re.IGNORECASE)
    text = " ".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", text).casefold()))
    text = re.sub(r"\bwatts?\b|(?<=\b[km])(?: w(?=h?\b)|ws\b)", "w", text)
    return re.sub(r"(?<=w) ?(?:hours?|h)\b", "h", text)


def unit_named(text: str) -> Unit | None:
    """The unit that this text is, such as `kWh`, `EUR/MWh` or `W/m2`."""
    text = words(text)
    match = _ELECTRIC.fullmatch(text)
    return _electric(match) if match else _OTHERS.get(text.replace(" per ", " ")) or _LETTERS.get(text)


def unit_in(header: str) -> Unit | None:
    """The unit that a column's name states, in brackets or among its words."""
    is_price = quantity_in(header) == "price"
    for text in map(words, (*re.findall(r"[\[(]([^\])]{1,80})[\])]", header[:300]), header[:300])):
        if matches := list(_ELECTRIC.finditer(text)):
            match = max(reversed(matches), key=lambda found: len(found[0]))
            return _electric(match, is_price)
        text = text.replace(" per ", " ")
        if name := next((name for name in _OTHERS if f" {text}".endswith(f" {name}")), None):
            return _OTHERS[name]
        if quantity_in(header) == "temp_air" and (unit := _LETTERS.get(text.rpartition(" ")[2])):
            return unit
    return None


def _electric(match: re.Match[str], is_price: bool = False) -> Unit:
    factor, is_energy = _PREFIXES[match["prefix"]], bool(match["hours"])
    if match["money"] or (is_price and is_energy):
        currency, share = _MONEY[match["money"] or "currency"]
        return Unit(f"{currency}/kWh", share / factor)
    if match["per"] == "m2":
        return Unit("W/m2", factor * 1e3, is_energy)
    return Unit("kW/kW" if match["per"] else "kvar" if match["base"] == "var" else "kW", factor, is_energy)


def quantity_in(header: str) -> str:
    """What a column's name says that it measures; empty if nothing."""
    text = words(header[:300])
    return next((quantity for quantity, names in _QUANTITIES.items() if re.search(rf"\b(?:{names})\b", text)), "")
