"""Knows a file's format by its content, and reads it."""

from pathlib import Path

from ems.errors import InputError
from ems.series.content import Content
from ems.series.formats import Format, format_of
from ems.series.json_tables import find_table_in
from ems.series.recording import Layout, Recording
from ems.series.timed import read_timed


def read_file(path: Path, layout: Layout) -> Recording:
    return read_content(Content.of_file(path, layout.sheet), layout)


def read_content(content: Content, layout: Layout) -> Recording:
    if layout.path is None and (known := format_of(content)):
        return _read_as(known, content, layout)
    if content.syntax == "xml":
        raise InputError(f"{content.source}: this XML is neither ENTSO-E prices nor Green Button data. Export CSV.")
    if content.syntax == "json":
        return read_timed(find_table_in(content.source, content.json, layout.path), layout)
    return read_timed(content.table, layout)


def _read_as(known: Format, content: Content, layout: Layout) -> Recording:
    try:
        recording = known.read(content, layout)
    except InputError:
        raise
    except (LookupError, ValueError, TypeError, AttributeError, ArithmeticError) as error:
        # A reader relies on its format's structure; whatever breaks that is damage to the file.
        raise InputError(
            f"{content.source}: it looks like {known.NAME}, but part of it is missing or damaged "
            f"({' '.join(str(error).split())[:120]}). Download it again, and use it unedited."
        ) from None
    if not recording.columns:
        raise InputError(f"{content.source}: it looks like {known.NAME}, but holds no values. Download it again.")
    return recording
