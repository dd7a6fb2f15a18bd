from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ems.errors import InputError
from ems.series.align import by_calendar, filled, means
from ems.series.series import Series
from ems.series.zones import fixed_zone


def hourly(values, year=2023, **keys):
    clock = keys.get("clock", UTC)
    start_s = int(datetime(year, 1, 1, tzinfo=clock).timestamp()) + 3600 * np.arange(len(values))
    return Series(start_s, start_s + 3600, np.array(values, dtype=float), "file", "kw", **keys)


@given(
    intervals=st.lists(st.tuples(st.integers(1, 90), st.floats(-100, 100) | st.just(np.nan)), min_size=1, max_size=30),
    step=st.integers(1, 60),
    shift=st.integers(-30, 30),
)
def test_means_are_those_of_every_minute(intervals, step, shift):
    lengths, values = map(np.array, zip(*intervals, strict=True))
    end_s = np.cumsum(lengths) * 60
    starts = shift + step * np.arange(lengths.sum() // step + 2)
    minutes = np.concatenate([np.full(30, np.nan), np.repeat(values, lengths), np.full(200, np.nan)])
    expected = [minutes[30 + start : 30 + start + step].mean() for start in starts]
    found = means(Series(end_s - lengths * 60, end_s, values), starts * 60, step * 60)
    assert found == pytest.approx(expected, nan_ok=True, abs=1e-9)


def test_a_short_gap_is_a_straight_line_and_a_long_one_the_day_before():
    values = np.tile(np.arange(24.0) ** 2, 3)
    holed = values.copy()
    holed[[3, *range(30, 40)]] = np.nan
    series = hourly(holed)
    whole = filled(series.part(np.arange(72) != 31), series.start_s[0], series.end_s[-1], 10 * 3600)
    values[3] = (4 + 16) / 2
    assert whole.values.tolist() == values.tolist()
    assert whole.notes == ("filled 2 gaps in 'kw', 11 hours in all, the first at 2023-01-01 03:00+00:00.",)
    with pytest.raises(InputError, match=r"10 hours from 2023-01-02 06:00.*fill_gaps_minutes to 600"):
        filled(series, series.start_s[0], series.end_s[-1], 9 * 3600)


def test_a_year_on_another_keeps_its_dates_and_its_energy():
    clock = fixed_zone(5.5)
    series = hourly(np.arange(8760), 2001, clock=clock)
    for year, expected in ((2023, range(8760)), (2024, [*range(1416), *range(1392, 8760)])):
        edges_s = (int(datetime(each, 1, 1, tzinfo=clock).timestamp()) for each in (year, year + 1))
        assert by_calendar(series, *edges_s).values.tolist() == list(expected)


def test_the_nearest_year_serves():
    series = hourly(np.repeat([1, 2], 8760), 2021)
    assert set(by_calendar(series, 1_735_689_600, 1_740_000_000).values) == {2}
    assert set(by_calendar(series, 1_500_000_000, 1_510_000_000).values) == {1}
