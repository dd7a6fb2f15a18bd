"""Home Assistant's history download: a row for each change of each entity, without units."""

from functools import cache, partial
from itertools import islice

import numpy as np

from ems.series.content import Content
from ems.series.numbers import read_numbers
from ems.series.quantities import quantity_in
from ems.series.recording import Column, Layout, Recording
from ems.series.series import Series
from ems.series.stamps import NO_OFFSET
from ems.series.table import MAX_COLUMNS, Table
from ems.series.time_columns import read_times
from ems.series.units import unit_in
from ems.series.words import words
from ems.series.zones import localise, zone_named

NAME = "Home Assistant history"


def recognises(content: Content) -> bool:
    return content.has_row("entityid", "state", "lastchanged")


def read(content: Content, layout: Layout) -> Recording:
    table = content.table
    (entity,), (state,) = table.find("entityid"), table.find("state")
    columns = []
    for name in islice(dict.fromkeys(cell.strip() for cell in table.cells(entity)), MAX_COLUMNS):
        # Dutch meters' integrations call import "feed in", so only the plainest names are trusted.
        quantity = quantity_in(name.replace("feed_in", "")) or ("grid_import" if "meter" in words(name) else "")
        columns.append(
            Column(name, cache(partial(_states, table, entity, state, name, layout)), quantity, unit_in(name))
        )
    return Recording(content.source, NAME, tuple(columns))


def _states(table: Table, entity: int, state: int, name: str, layout: Layout) -> Series:
    """Each state holds until the next, however long that is."""
    table = table.keep(table.equals(entity, name))
    times = read_times(table, layout._replace(time_column="last_changed"))
    assert times is not None
    wall_s, offset_s, _, notes = times.stamps
    local_s, _ = localise(wall_s, zone_named(layout.timezone or "UTC"))
    at_s = np.where(offset_s == NO_OFFSET, local_s, wall_s - offset_s)
    # Of several changes within a second, the last stands.
    order = np.argsort(at_s, kind="stable")
    rows = order[np.diff(at_s[order], append=at_s.max() + 1) > 0]
    start_s = at_s[rows]
    last_s = int(np.median(np.diff(start_s))) if len(rows) > 1 else 60
    end_s = np.append(start_s[1:], start_s[-1] + last_s)
    values = read_numbers(table, state)[rows]
    return Series(start_s, end_s, values, table.source, name, lines=table.lines[rows], notes=notes)
