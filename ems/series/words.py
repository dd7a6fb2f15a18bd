"""Names as plain words, so that one pattern fits every way of writing them."""

import re
import unicodedata
from functools import lru_cache

_SYMBOLS = {
    "€": " eur ",
    "£": " gbp ",
    "$": " dollar ",
    "¢": " ct ",
    "¥": " yen ",
    "円": " yen ",
    "₹": " inr ",
    "°": " deg ",
    "º": " deg ",
    "^": "",
}
_CYRILLIC = {"квт": "kw", "мвт": "mw", "вт": "w"}
_HOURS = r"hours?|hrs?|h|stunden?|heures?|u?ur|uren|horas?|or[ae]|timm?[ae]r?|ч|год"


@lru_cache(maxsize=4096)
def words(text: str) -> str:
    """Lower-case words without accents, with single spaces between them, and with watts written as symbols."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])(?<![km](?=W))", " ", text[:300])
    for symbol, word in _SYMBOLS.items():
        text = text.replace(symbol, word)
    text = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text).casefold())
    text = " ".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFC", text)))
    text = re.sub(r"\b[км]?вт", lambda match: _CYRILLIC[match[0]], text)
    text = re.sub(rf"\b(?:([kmg])(?:ilo|ega|iga) ?)?(?:watts?|vatios?)(?=\b|(?:{_HOURS})\b)", r"\1w", text)
    text = re.sub(r"(?<=\b[km])(?: w(?=h?\b)|ws\b)", "w", text)
    return re.sub(rf"\b([kmg]?w) ?(?:{_HOURS})\b", r"\1h", text)


def says(text: str, pattern: str) -> bool:
    """Whether some of its words match."""
    return re.search(rf"\b(?:{pattern})\b", words(text)) is not None
