"""The recorded period as whole days of hourly means, and the few that a plan is made on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ems.errors import InputError
from ems.models.calendar import DAY_S, local_time
from ems.models.period import Floats, Period, Seconds
from ems.models.tariff import demand_zone
from ems.planning.clustering import Indexes, clusters, distances, medoids
from ems.site import Site

HOURS = 24
YEAR_DAYS = 365.0
MAX_DAYS = 4000
LOAD, BUY, SELL, BILLED, QUIET, RENEWABLES = range(6)
"""A profile's rows. From `RENEWABLES` on, they are each unit's output per kW, in the order of `site.renewables`."""


@dataclass(frozen=True)
class Day:
    name: str
    profile: Floats
    """By row and hour."""
    weight: float
    """The days of a year that it stands for."""
    months: frozenset[int]
    """The months, from 1 to 12, in which such a day occurs."""
    spread: Floats | None = None
    """For a robust plan, each value's standard deviation."""


@dataclass(frozen=True)
class History:
    profiles: Floats
    """By day, row and hour."""
    dates: Seconds
    """In days since 1970."""

    @property
    def months(self) -> Seconds:
        return self.dates.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64) % 12 + 1

    @property
    def peak(self) -> int:
        """The day with the highest load."""
        return int(self.profiles[:, LOAD].max(axis=1).argmax())

    def day(self, index: int, stands_for: Indexes) -> Day:
        name = str(np.datetime64(int(self.dates[index]), "D"))
        weight = len(stands_for) * YEAR_DAYS / len(self.dates)
        return Day(name, self.profiles[index], weight, frozenset(self.months[stands_for].tolist()))


def history_of(site: Site, period: Period) -> History:
    """Days run for 24 hours from the first midnight in site time, whatever the clocks do after that."""
    first_s, end_s = int(period.start_s[0]), int(period.start_s[0]) + round(period.hours * 3600)
    midnight_s = first_s + -(first_s + int(local_time(period.start_s[:1], site.zone).offset_s[0])) % DAY_S
    first_s = midnight_s if end_s - midnight_s >= DAY_S else first_s
    count = (end_s - first_s) // DAY_S
    if not 1 <= count <= MAX_DAYS:
        problem = f"the data cover {period.hours / HOURS:,.1f} days, and a plan needs from 1 to {MAX_DAYS:,}"
        raise InputError(f"{site.place('load.series')}: {problem}. Give it a year.")
    edges_s = first_s + 3600 * np.arange(count * HOURS + 1)
    local = local_time(edges_s[:-1], site.zone)

    def hourly(values: Floats) -> Floats:
        if period.step_h == 1 and (first_s - period.start_s[0]) % 3600 == 0:
            return values[(first_s - period.start_s[0]) // 3600 :][: count * HOURS]
        so_far = np.append(0.0, np.cumsum(values) * period.step_h)
        return np.asarray(np.diff(np.interp(edges_s, np.append(period.start_s, end_s), so_far)).round(9))

    windows = site.grid.demand_charge.windows if site.grid and site.grid.demand_charge else []
    rows = [
        *map(hourly, (period.load_kw, period.buy_per_kwh, period.sell_per_kwh)),
        local_time(edges_s[:-1], demand_zone(site)).within(windows) if windows else np.ones(count * HOURS),
        local.within(site.generators[0].quiet_hours if site.generators else []),
        *(hourly(period.output_per_kw[unit.name]) for unit in site.renewables),
    ]
    profiles = np.array(rows, dtype=np.float64).reshape(len(rows), count, HOURS).transpose(1, 0, 2)
    return History(profiles, local.day[HOURS // 2 :: HOURS])


def representative_days(history: History, count: int) -> list[Day]:
    """K-medoids. The peak day is always among them, and stands for itself alone unless it is the only one."""
    every, peak = np.arange(len(history.dates)), history.peak
    if count == 1 or len(every) == 1:
        return [history.day(peak, every)]
    rest = np.delete(every, peak)
    distance = distances(history.profiles)[np.ix_(rest, rest)]
    kept = medoids(distance, count - 1)
    days = [history.day(rest[at], rest[members]) for at, members in zip(kept, clusters(distance, kept), strict=True)]
    days = with_energy_of(history.profiles[rest], days)
    return sorted([*days, history.day(peak, every[[peak]])], key=lambda day: day.name)


def with_energy_of(recorded: Floats, days: Sequence[Day]) -> list[Day]:
    """The days scaled to hold the recorded mean load and output, without passing the recorded highs.

    The most central day of a cluster is seldom its mean: left alone, twelve medoids can miss a third of the wind.
    """
    profiles, weights = np.array([day.profile for day in days]), [day.weight for day in days]
    for row in (LOAD, *range(RENEWABLES, profiles.shape[1])):
        wanted, top = recorded[:, row].mean(), recorded[:, row].max()
        for _ in range(10):
            if (held := np.average(profiles[:, row].mean(axis=1), weights=weights)) > 0 and wanted > 0:
                profiles[:, row] = np.minimum(profiles[:, row] * (wanted / held), top)
    return [replace(day, profile=profile.round(9)) for day, profile in zip(days, profiles, strict=True)]


def duration_curves(history: History, days: Sequence[Day], row: int) -> tuple[Floats, Floats]:
    """The row's recorded values, falling, and the same as the days rebuild them."""
    recorded = np.sort(history.profiles[:, row].ravel())[::-1]
    values = np.concatenate([day.profile[row] for day in days])
    order = np.argsort(-values, kind="stable")
    reached = np.cumsum(np.repeat([day.weight for day in days], HOURS)[order])
    shares = (np.arange(len(recorded)) + 0.5) / len(recorded)
    return recorded, values[order][np.searchsorted(reached / reached[-1], shares)]


def duration_errors(site: Site, history: History, days: Sequence[Day]) -> dict[str, float]:
    """For the load and each renewable: the area between the two curves, as a share of that under the recorded one."""
    errors = {}
    for name, row in named_rows(site).items():
        recorded, rebuilt = duration_curves(history, days, row)
        errors[name] = float(np.abs(recorded - rebuilt).sum() / (np.abs(recorded).sum() or 1.0))
    return errors


def named_rows(site: Site) -> dict[str, int]:
    return {"load": LOAD} | {unit.name: row for row, unit in enumerate(site.renewables, RENEWABLES)}
