"""A table's rows put in order on intervals in UTC."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import UTC, datetime, tzinfo
from functools import partial

import numpy as np

from ems.errors import InputError
from ems.series.clocks import counted_offsets
from ems.series.edges import stamped_at_end, with_ends_of_days
from ems.series.intervals import is_regular, lengths_s, usual_step_s, without_jitter
from ems.series.quantities import quantity_in
from ems.series.recording import Layout
from ems.series.series import DAY_S, HOUR_S, Floats, Ints, Mask, Series, duration
from ems.series.stamps import NO_OFFSET, ZONE_HOURS
from ems.series.table import Table, kind_of
from ems.series.time_columns import YEARS, Times
from ems.series.title import Title
from ems.series.units import unit_in
from ems.series.words import words
from ems.series.zones import fixed_zone, is_doubled, localise, offset_at, standard_offset_s, zone_named

Placer = Callable[[Floats], Series]
"""From a value for each of the table's rows to a series."""
Adder = Callable[[Sequence[Floats]], Floats]

_ONE_ROW = "one row does not show the step. Give at least two."


def bare_year(table: Table, layout: Layout) -> Placer:
    for hours, year in YEARS.items():
        if len(table) % hours == 0 and 60 % (len(table) // hours) == 0:
            step_s = HOUR_S * hours // len(table)
            zone = zone_named(layout.timezone or layout.site_timezone or "UTC")
            new_year_s = int(datetime(year, 1, 1, tzinfo=UTC).timestamp())
            offset_s = standard_offset_s(zone, new_year_s)
            start_s = new_year_s - offset_s + step_s * np.arange(len(table))
            note = f"without timestamps, it is read as a year in steps of {duration(step_s)} from 1 January, 00:00."
            clock = fixed_zone(offset_s / HOUR_S)
            axis = Series(start_s, start_s + step_s, np.empty(0), lines=table.lines, clock=clock, calendar="none")
            return partial(_placed, axis.noting(note), slice(None))
    raise InputError(
        f"{table.source}: no column holds timestamps, and {len(table):,} rows are not a year of 8,760 or 8,784 hours. "
        "Add timestamps such as 2024-01-31 13:00, or set time_column."
    )


def _placed(axis: Series, rows: Ints | slice, values: Floats) -> Series:
    return replace(axis, values=values[rows])


class Axis:
    """`stated` is the zone that the file's format has. `values` are the columns that hold measures."""

    def __init__(self, table: Table, times: Times, layout: Layout, stated: tzinfo | None, values: list[int]) -> None:
        if len(table) < 2 and times.end_s is None:
            raise InputError(f"{table.place(0)}: {_ONE_ROW}")
        self.table, self.times, self._values = table, times, values
        title = Title(table.title)
        stamps = times.stamps if times.counted or times.marks == "start" else with_ends_of_days(times.stamps)
        self.wall_s, self.offset_s, _, self._notes = stamps
        self._is_local = bool((self.offset_s == NO_OFFSET).any())
        self.zone = self._zone(stated or times.zone, layout, title)
        if times.counted:
            blame = partial(table.blame, column=max(times.used))
            self.offset_s, notes = counted_offsets(*times.counted, self.zone, blame)
            self._notes += notes
        if marks := layout.stamps or times.marks or title.marks():
            self._at_end = marks == "end"
        else:
            is_market = layout.is_feed or any(_is_price(table.header[column]) for column in values)
            self._at_end, notes = stamped_at_end(stamps, table.header[times.column], self.zone, is_market)
            self._notes += notes

    def _zone(self, stated: tzinfo | None, layout: Layout, title: Title) -> tzinfo:
        zone = stated or (zone_named(layout.timezone) if layout.timezone else None)
        if zone is None and self._is_local and (zone := title.zone()):
            self._notes += (f"the timestamps are read in {zone}, as the title says; timezone settles it.",)
        if zone is None and self._is_local and self.times.has_year and not layout.site_timezone:
            self._notes += ("the timestamps carry no offset and are read as UTC; set timezone if they are local.",)
        if zone is None:
            zone = zone_named(layout.site_timezone or "UTC")
            self._notes += self._other_zone_named(zone)
        # Without a year there is no telling when summer time begins.
        return zone if self.times.has_year else fixed_zone(standard_offset_s(zone, int(self.wall_s[0])) / HOUR_S)

    def _other_zone_named(self, zone: tzinfo) -> tuple[str, ...]:
        """An abbreviation does not say whether the clocks change, but it may show that the zone is another."""
        said = [self.table.header[column] for column in self.times.used]
        said += [self.table.cell(0, column) for column in self.table.find("timezone|tz|zeitzone")]
        own_s = {offset_at(zone, int(self.wall_s[0]) + half * 182 * DAY_S) for half in (0, 1)}
        named = sorted({word for text in said for word in words(text).split() if len(word) > 2} & ZONE_HOURS.keys())
        if self._is_local and named and ZONE_HOURS[named[0]] * HOUR_S not in own_s:
            return (f"it names the zone {named[0].upper()}, but is read in {zone}; set timezone to the file's.",)
        return ()

    def placer(self, parts: Sequence[Ints], add: Adder) -> Placer:
        """`parts` are the rows of each register of one series."""
        parts = [rows[::-1] if np.sign(np.diff(self.wall_s[rows])).sum() < 0 else rows for rows in parts]
        if len(parts) == 1:
            rows, instants_s = self._in_order(parts[0])
            if np.diff(instants_s).all():
                return partial(_placed, self._intervals(rows, instants_s), rows)
        return partial(self._merged, parts, add)

    def _merged(self, parts: Sequence[Ints], add: Adder, values: Floats) -> Series:
        kept = [self._without_repeats(rows, values) for rows in parts]
        rows, every_s = (np.concatenate(each) for each in zip(*(each[:2] for each in kept), strict=True))
        instants_s, first = np.unique(every_s, return_index=True)
        addends = np.full((len(parts), len(instants_s)), np.nan)
        for addend, (own, own_s, _) in zip(addends, kept, strict=True):
            addend[np.searchsorted(instants_s, own_s)] = values[own]
        series = replace(self._intervals(rows[first], instants_s), values=add(list(addends)))
        if len(repeats := np.concatenate([each[2] for each in kept])):
            count = "1 row repeats" if len(repeats) == 1 else f"{len(repeats):,} rows repeat"
            where = f"{self.table.row_word} {self.table.lines[repeats.min()]}"
            return series.noting(f"{count} another's time and value, first on {where}. Each time is counted once.")
        return series

    def _without_repeats(self, every: Ints, values: Floats) -> tuple[Ints, Ints, Ints]:
        """Rows, their instants, and the rows left out. Downloads that overlap repeat rows, or leave them empty."""
        spare = self._spare_in_doubled_hour(every, values)
        rows, instants_s = self._in_order(every[~np.isin(every, spare)], values)
        order = np.lexsort((np.isnan(values[rows]), instants_s))
        rows, instants_s = rows[order], instants_s[order]
        again = np.diff(instants_s, prepend=instants_s[0] - 1) == 0
        if (differs := again & (np.abs(np.diff(values[rows], prepend=0)) > 0)).any():
            first, second = sorted(rows[differs.argmax() - 1 :][:2].tolist())
            raise InputError(f"{self.duplicate(first, second)} Their values differ. {self._mend(differs, instants_s)}")
        return rows[~again], instants_s[~again], np.concatenate([spare, rows[again]])

    def _mend(self, differs: Mask, instants_s: Ints) -> str:
        if differs.sum() > max(len(differs) / 4, 12):
            return (
                f"So do those of {differs.sum():,} rows in all. If they are several series, set where to pick one. "
                "If they are times of one day, give each date its time, as in 2024-01-31 13:00."
            )
        hours, years = len(np.unique(instants_s[differs] // HOUR_S)), np.ptp(instants_s) // (365 * DAY_S) + 1
        if self._is_local and hours <= 2 * years and not self.is_doubled(np.arange(len(self.table))).any():
            return "Remove the wrong one, or set timezone if the clocks go back there."
        return "Remove the wrong one."

    def duplicate(self, first: int, second: int) -> str:
        earlier = f"{self.table.row_word} {self.table.lines[first]}"
        return f"{self.table.blame(second, self.times.column)} is a duplicate of the timestamp on {earlier}."

    def moments(self) -> Ints:
        """Equal for the rows of one time. In the doubled hour they say nothing."""
        local = self.offset_s == NO_OFFSET
        return self.wall_s if local.all() else self._instants_s(np.arange(len(local)))[0]

    def is_doubled(self, rows: Ints) -> Mask:
        local: Mask = self.offset_s[rows] == NO_OFFSET
        return local & is_doubled(self.wall_s[rows], self.zone)

    def _spare_in_doubled_hour(self, rows: Ints, values: Floats) -> Ints:
        """There a time rightly comes twice, even with the same value. Further copies are repeats."""
        copies: dict[int, list[int]] = {}
        for row in rows[self.is_doubled(rows)].tolist():
            copies.setdefault(int(self.wall_s[row]), []).append(row)
        spare: list[int] = []
        for each in copies.values():
            different = set({repr(values[row]): row for row in reversed(each)}.values())
            spare += set(each) - (different if len(different) > 1 else set(each[:2]))
        return np.array(spare, dtype=np.int64)

    def _in_order(self, rows: Ints, values: Floats | None = None) -> tuple[Ints, Ints]:
        """These rows, listed oldest first, sorted by their instants."""
        instants_s, skipped = self._instants_s(rows, values)
        if skipped.any():
            if skipped.all() or self._hold_values(rows[skipped]):
                row = int(rows[skipped][0])
                standard = fixed_zone(standard_offset_s(self.zone, int(self.wall_s[row])) / HOUR_S)
                utc = "" if str(standard) == "UTC" else ", or to UTC if that is its zone"
                raise InputError(
                    f"{self.table.blame(row, self.times.column)} does not exist in {self.zone}, where the clocks skip "
                    f"it. If the file ignores summer time, set timezone to {standard}{utc}."
                )
            rows, instants_s = rows[~skipped], instants_s[~skipped]
        order = np.argsort(instants_s, kind="stable")
        return rows[order], instants_s[order]

    def _instants_s(self, rows: Ints, values: Floats | None = None) -> tuple[Ints, Mask]:
        wall_s, offset_s = self.wall_s[rows], self.offset_s[rows]
        local = offset_s == NO_OFFSET
        if not local.any():
            return wall_s - offset_s, local

        def on_clock(before_s: int) -> tuple[Ints, Mask]:
            instants_s, skipped = localise(wall_s - before_s, self.zone)
            return np.where(local, instants_s + before_s, wall_s - offset_s), skipped & local

        def misfit(reading: tuple[Ints, Mask]) -> tuple[bool, bool, int]:
            instants_s, skipped = reading
            order = np.flatnonzero(~skipped)[np.argsort(instants_s[~skipped])]
            steps_s = np.diff(instants_s[order])
            clash = values is not None and bool((np.abs(np.diff(values[rows[order]]))[steps_s == 0] > 0).any())
            return bool(skipped.any()) and self._hold_values(rows[skipped]), clash, int((steps_s != step_s).sum())

        if not self._at_end or len(rows) < 2:
            return on_clock(0)
        # Some meters show an interval's end on the clock of its start.
        step_s = usual_step_s(wall_s)
        return min(on_clock(0), on_clock(step_s), key=misfit)

    def _hold_values(self, rows: Ints) -> bool:
        """Some downloads keep rows for the hour that the clocks skip: empty, or with zeros that are rare elsewhere."""
        mask = np.isin(np.arange(len(self.table)), rows)
        kept, shows_filler = self.table.keep(mask), []
        for column in self._values:
            cells = [cell for cell in kept.sample(column) if kind_of(cell) == "number"]
            if not all(map(_is_zero, cells)):
                return True
            if cells:
                shows_filler.append(np.mean([_is_zero(cell) for cell in self.table.sample(column)]) < 0.1)
        return bool(shows_filler) and not any(shows_filler)

    def _intervals(self, rows: Ints, instants_s: Ints) -> Series:
        notes, exact_s = self._notes, self.times.end_s
        if exact_s is not None and _follow_on(instants_s, exact_s[rows]):
            start_s, end_s = instants_s, exact_s[rows]
        else:
            start_s, end_s = self._by_steps(rows, instants_s)
            notes += _uneven(end_s - start_s)
        is_fixed = not self._is_local and not np.ptp(self.offset_s)
        return Series(
            start_s,
            end_s,
            np.empty(0),
            lines=self.table.lines[rows],
            clock=fixed_zone(self.offset_s[0] / HOUR_S) if is_fixed else self.zone,
            calendar="real" if self.times.has_year else "yearless",
            stamped_at_end=self._at_end,
            notes=notes,
        )

    def _by_steps(self, rows: Ints, instants_s: Ints) -> tuple[Ints, Ints]:
        if len(instants_s) < 2:
            raise InputError(f"{self.table.place(int(rows[0]))}: {_ONE_ROW}")
        instants_s = without_jitter(instants_s)
        length_s = lengths_s(instants_s, self._at_end)
        start_s, end_s = (instants_s - length_s, instants_s) if self._at_end else (instants_s, instants_s + length_s)
        if is_regular(instants_s) and (early := start_s[1:] < end_s[:-1]).any():
            at = int(early.argmax())
            after = duration(instants_s[at + 1] - instants_s[at])
            raise InputError(
                f"{self.table.blame(int(rows[at + 1]), self.times.column)} comes {after} after the row before, "
                f"but the step is {duration(length_s[at])}. Correct or remove it."
            )
        return start_s, end_s


def _is_price(name: str) -> bool:
    unit = unit_in(name)
    return quantity_in(name) == "price" or (unit is not None and unit.kind == "price")


def _is_zero(cell: str) -> bool:
    return not cell.strip("-0.,")


def _uneven(length_s: Ints) -> tuple[str, ...]:
    if length_s.min() == length_s.max():
        return ()
    span = f"{duration(length_s.min())} to {duration(length_s.max())}"
    return (f"its steps range from {span}, and each value is taken to hold for its own step.",)


def _follow_on(start_s: Ints, end_s: Ints) -> bool:
    return bool((end_s > start_s).all() and (end_s[:-1] <= start_s[1:]).all() and not (end_s % 60).any())
