"""Users' text files, however they were saved."""

import codecs
from pathlib import Path

from ems.errors import InputError

# UTF-32 first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, max_bytes: int) -> bytes:
    try:
        with path.open("rb") as file:
            # The size refuses a large file unread; the bounded read covers pipes and devices.
            data = None if path.stat().st_size > max_bytes else file.read(max_bytes + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. Check the path.") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: it cannot be read ({reason}). Check the path and its permissions.") from None
    if data is None or len(data) > max_bytes:
        raise InputError(f"{path}: it is larger than the limit of {max_bytes / 2**20:g} MiB. Give a smaller file.")
    return data


def encoding_of(data: bytes) -> str:
    """The Unicode encoding that the first bytes show; UTF-8 if they show none."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:400]
    if head[1::2].count(0) > len(head) // 4:
        return "utf-16-le"
    return "utf-16-be" if head[0::2].count(0) > len(head) // 4 else "utf-8"


def decode(data: bytes, source: str, legacy: str | None = None) -> str:
    """Text with plain newlines. Bytes that are not Unicode are read in the `legacy` code page, or else refused."""
    encoding = encoding_of(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if legacy is None or encoding != "utf-8":
            line = data.count(b"\n", 0, error.start) + 1
            raise InputError(f"{source}, line {line}: the text is not valid Unicode. Save the file as UTF-8.") from None
        text = data.decode(legacy, errors="replace")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
