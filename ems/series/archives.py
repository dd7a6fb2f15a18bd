"""Downloads that come packed: the data file inside a .zip or a .gz."""

import gzip
import io
import lzma
import re
import zipfile
import zlib
from pathlib import PurePosixPath
from typing import NamedTuple

from ems.errors import InputError
from ems.series.table import one_name

ZIP, GZIP = b"PK\x03\x04", b"\x1f\x8b"
MAX_MEMBERS = 5000
_NOT_DATA = re.compile(
    r"(^|/)(\.|__MACOSX/|read_?me|licen[cs]e)|\.(pdf|html?|xslt?|xsd|css|png|jpe?g|docx?|md)$|/$", re.I
)
_DATE = re.compile(rb"\d{1,4}[-./]\d\d?[-./]\d{1,4}(?:[ T]\d\d?:\d\d)?|\d{8,}")


class Unpacked(NamedTuple):
    data: bytes
    member: str = ""
    notes: tuple[str, ...] = ()


def unpacked(data: bytes, source: str, member: str | None, max_bytes: int) -> Unpacked:
    """Anything else, a workbook included, is returned as it is."""
    too_large = f"{source}: it unpacks to more than the limit of {max_bytes >> 20} MiB. Give a shorter period."
    try:
        if data.startswith(GZIP):
            if len(inner := gzip.GzipFile(fileobj=io.BytesIO(data)).read(max_bytes + 1)) > max_bytes:
                raise InputError(too_large)
            return Unpacked(inner)
        if not data.startswith(ZIP):
            return Unpacked(data)
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if "xl/workbook.xml" in archive.namelist():
                return Unpacked(data)
            if "content.xml" in archive.namelist() and "mimetype" in archive.namelist():
                raise InputError(f"{source}: it is an OpenDocument file. Save it as .xlsx or CSV.")
            entries = [entry for entry in archive.infolist() if not _NOT_DATA.search(entry.filename)]
            if len(entries) > MAX_MEMBERS:
                raise InputError(f"{source}: it holds more than the limit of {MAX_MEMBERS:,} files. Unpack it.")
            if member is not None and len(entries) > 1:
                entries = [entries[one_name(member, [_name(each) for each in entries], source, "file")]]
            if sum(entry.file_size for entry in entries) > max_bytes:
                raise InputError(too_large)
            files = {}
            for entry in entries:
                with archive.open(entry) as file:
                    files[_name(entry)] = file.read(entry.file_size)
            return _chosen(files, source)
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, lzma.LZMAError, OSError, EOFError, RuntimeError, ValueError):
        raise InputError(f"{source}: the archive is damaged or has a password. Download it again.") from None


def _name(entry: zipfile.ZipInfo) -> str:
    return str(PurePosixPath(entry.filename))


def _chosen(files: dict[str, bytes], source: str) -> Unpacked:
    if not files:
        raise InputError(f"{source}: the archive holds no data file. Download it again.")
    largest, *others = sorted(files, key=lambda name: -len(files[name]))
    if not others:
        return Unpacked(files[largest], largest)
    # A file for each day or month: the same header, then rows that begin at different times.
    heads = [[*data[:100_000].split(b"\n", 2), b""][:2] for data in files.values()]
    firsts = {tuple(_DATE.findall(row)) for _, row in heads}
    if len({header for header, _ in heads}) == 1 and len(firsts - {()}) == len(files):
        joined = b"\n".join(files[name].rstrip() for name in sorted(files))
        return Unpacked(
            joined, f"{len(files)} files", (f"its {len(files)} files are read as one, in the order of their names.",)
        )
    if len(files[largest]) > 10 * len(files[others[0]]):
        return Unpacked(files[largest], largest, ("it is the largest file of the archive; set sheet for another.",))
    raise InputError(f"{source}: it holds several files. Set sheet to one of: {', '.join(sorted(files)[:20])}.")
