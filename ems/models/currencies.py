"""How large each currency's unit is, roughly: enough to tell a price per kWh from one in cents or per MWh."""

from math import inf

# By how many units buy a US dollar, rounded up. Currencies that lose value quickly are left out.
_CODES = {
    1.0: "USD US$ EUR € EURO GBP £ CHF",
    2.0: "AUD A$ CAD C$ NZD NZ$ SGD BGN",
    6.0: "AED BRL ILS MYR PEN PLN RON SAR",
    11.0: "CNY DKK HKD MAD NOK SEK",
    25.0: "CZK MXN ZAR",
    40.0: "THB TWD",
    100.0: "INR PHP",
    160.0: "ISK JPY KES",
    400.0: "HUF",
    1500.0: "CLP KRW",
    27_000.0: "IDR VND",
}
_PER_DOLLAR = {code: units for units, codes in _CODES.items() for code in codes.split()}


def units_per_dollar(currency: str) -> float:
    """Infinite for a label that is not known, so that no amount of it looks too large."""
    return _PER_DOLLAR.get(currency.strip().upper(), inf)
