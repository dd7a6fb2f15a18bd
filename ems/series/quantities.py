"""What a name says of what is measured, in the languages that exports come in."""

import re

from ems.series.words import says, words

FLOWS = ("load", "grid_import", "grid_export", "pv_power", "wind_power")
"""The quantities that are active power."""

_USE = (
    r"loads?|demand[ae]?|consum\w+|usage|used|\w*verbrauch\w*|\w*verbruik|\w*forbru[kg]\w*|consomm\w+|kulutus"
    r"|zuzycie|spotreba|lastgang|last(?! (?:year|month|week|day|hour|updated?|changed|read\w*))"
)
_SUN = r"irradiance|irradiation|radiation|insolation|\w*strahlung|irradiancia|rayonnement"
# The first that matches names the quantity.
_QUANTITIES = {
    "price": r"\w*prices?|\w*preise?|\w*prijs|\w*pris|prix|precios?|prezz[oi]|precos?|cena|hinta|spot"
    r"|rrp|lb?mp|pun",
    "reactive": r"rea[ck]?tiv[aeo]|kvarh?|blind\w+",
    "plane_of_array_irradiance": r"poa|gti|tilted|plane of array|in plane|modulebene",
    "dni": r"dni|direct normal|beam",
    "dhi": r"dhi|diffus\w*",
    "ghi": rf"ghi|global horizontal|shortwave|{_SUN}",
    "temp_air": r"temp|\w*temperatu\w+|t2m|tamb",
    "wind_speed": r"wind ?speed|ws\d+m|windgeschwindigkeit|windsnelheid|vitesse du vent|velocidad del viento",
    "grid_export": r"export\w*|returned|received|surplus|feed ?in|to (?:the )?grid|\w*einspeis\w+|eingespeist"
    r"|teruglever\w+|teruggeleverd|inje[ck]\w+|injecao|inyec\w+|vertid[ao]|excedentes?|immess[ao]|immissione"
    r"|oddan\w+|dodavka|2 (?:[589]|29) \d",
    "pv_power": r"pv|solar|photovolta\w+|fotovolta\w+",
    "wind_power": r"wind",
    "grid_import": r"import\w*|offtake|purchased|delivered|from (?:the )?grid|grid (?:consumption|usage)|\w*bezug"
    r"|bezogen|levering|afname|prelev\w+|preliev[oi]|soutir\w+|pobor|pobran\w+|odber|1 (?:[589]|29) \d",
    "load": _USE,
}
_WEAKER = {
    "pv_power": r"produced|produ[ck]+[tc]i\w+|produ(?:cao|zione|ksjon)|generat(?:ed|ion)|generacion|yield|\w*erzeugung"
    r"|\w*ertrag|opwek\w*|(?:system|array) output|inverters?|wechselrichter",
    "load": r"^(?:home|house|household|building)(?: power| energy)?(?: [km]?wh?)?$",
}
_SOMETHING_ELSE = (
    r"\w*gas|gaz|water|wasser|costs?|kosten|cout|coste|co2|voltage|spannung|frequency|humidity|pressure|soc"
    r"|state of charge"
    r"|direction|richtung|height|capacity|factor|share|ratio|percent\w*|sunshine|batter\w+|generator|diesel"
    r"|(?:cell|module|modul|panel|inverter|soil|dew ?point|wet bulb) ?temp\w*|temp\w* (?:cell|module|panel)"
    rf"|(?:direct|beam) horizontal|direct (?:{_SUN})|direktstrahlung|(?:{_SUN}) direct(?! normal)|reflected|longwave"
)
_VARIANT = (
    r"forecast\w*|predict\w+|estimat\w+|model\w*|simul\w+|expected|planned|budget|target|reference|typical|theoretical"
    r"|baseline|normali[sz]ed|\w*prognose|previs\w+|ersatz\w*|geschatz?t\w*|clear ?sky|clrsky|cs|extraterrestrial|toa"
    r"|max\w*|(?<!\d )min|minim\w+|std\w*|sd|deviation|uncertainty|error|gusts?|apparent|feels"
    r"|previous|last year|vorjahr\w*|today|daily|monthly|dc|l[123]|phase|phs|string|mppt\d*"
    r"|self|eigen\w+|direkt\w*|direct(?:ly)? consum\w+|autoconsum\w+|rest\w+|controlled|heat\w*|warmepumpe|ev|wallbox"
    rf"|net (?:{_USE})|(?:pv|solar) (?:{_USE})|(?:{_USE}) (?:from )?(?:pv|solar)"
)
_NUMBERED_REGISTER = r"t[1-4]|ht|nt|tariff? ?[1-4]|(?<=[12] 8 )[1-4]"
_REGISTER = (
    rf"{_NUMBERED_REGISTER}|(?:super )?(?:off|on|mid|part|partial)? ?peak|shoulder|day(?! ahead)|night|tag|nacht|dag"
    r"|dal|piek|normaal|normal|laag|hoog|low|high|(?:hoch|nieder|tag|nacht)tarif|h[pc]|(?:heures )?(?:pleines|creuses)"
    r"|jour|nuit|punta|llano|valle|ponta|cheias?|vazio|f[1-3]|p[1-6]|vt|(?:rate|tarief|register|zone) ?[1-4]"
)
_RUNNING_TOTAL = r"cumulative|counter|register|reading|za(?:e)?hlerstand|meterstand|stand"


def quantity_in(name: str) -> str:
    """Empty if the name says nothing, or names something that no series holds."""
    if is_something_else(name):
        return ""
    return next((quantity for each in (_QUANTITIES, _WEAKER) for quantity in each if says(name, each[quantity])), "")


def is_something_else(name: str) -> bool:
    """Such as a cost, a voltage, or gas."""
    return says(name, _SOMETHING_ELSE)


def is_variant(name: str) -> bool:
    """Modelled, an extreme, or only a part of the quantity."""
    return says(name, _VARIANT)


def is_power(name: str) -> bool:
    """Rather than the energy of each interval."""
    return says(name, r"load|power|demand|\w*leistung|last|p|puissance|vermogen")


def is_total(name: str) -> bool:
    return says(name, r"total\w*|gesamt\w*|totaal|sum")


def is_running_total(name: str) -> bool:
    return says(name, _RUNNING_TOTAL)


def is_register(name: str) -> bool:
    """Of a meter that counts each tariff apart."""
    return says(name, _REGISTER)


def is_numbered_register(name: str) -> bool:
    """Unlike `low` or `peak`, such a name can mean nothing else."""
    return says(name, _NUMBERED_REGISTER)


def without_register(name: str) -> str:
    """What the names of one meter's registers share."""
    return " ".join(re.sub(rf"\b(?:{_REGISTER})\b", "", words(name)).split())
