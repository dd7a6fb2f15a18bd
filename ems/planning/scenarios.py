"""Seasons, and the days that stand for each season's uncertainty."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from statistics import NormalDist

import numpy as np

from ems.models.period import Floats
from ems.planning.clustering import Indexes, clusters, distances, forward_selection
from ems.planning.days import HOURS, LOAD, RENEWABLES, Day, History, with_energy_of
from ems.site import Site
from ems.site.planning import Planning

SAMPLES = 4000


def seasons_of(history: History, seasons: Sequence[Sequence[int]]) -> list[Indexes]:
    """The days of each season that the data reach."""
    members = (np.flatnonzero(np.isin(history.months, months)) for months in seasons)
    return [days for days in members if len(days)]


def scenarios_of(site: Site, history: History, planning: Planning, seed: int) -> list[list[Day]]:
    """For each season, days reduced by forward selection. The peak day is added, since reduction would drop it."""
    random = np.random.default_rng(seed)
    result = []
    for number, season in enumerate(seasons_of(history, planning.seasons), 1):
        rest, days = season[season != history.peak], []
        if len(rest):
            sampled = planning.scenarios_from == "samples"
            pool = sample_days(history.profiles[rest], len(site.pv), random) if sampled else history.profiles[rest]
            distance = distances(pool)
            kept = forward_selection(distance, planning.scenarios)
            for place, (at, members) in enumerate(zip(kept, clusters(distance, kept), strict=True), 1):
                day = history.day(rest[0 if sampled else at], rest)
                name = f"season {number}, sample {place}" if sampled else day.name
                days.append(Day(name, pool[at], day.weight * len(members) / len(pool), day.months))
            days = with_energy_of(history.profiles[rest], days)
        result.append(days + [history.day(history.peak, np.array([history.peak]))] * (len(rest) < len(season)))
    return result


def sample_days(profiles: Floats, pv_count: int, random: np.random.Generator, count: int = SAMPLES) -> Floats:
    """Latin hypercube draws from each hour's own distribution: normal for load, and beta for output per kW.

    All PV shares one sky and all wind one breeze. Prices stay at their means.
    """

    def strata() -> Floats:
        ranks = random.permuted(np.tile(np.arange(count), (HOURS, 1)), axis=1).T
        return np.asarray(np.clip((ranks + random.random((count, HOURS))) / count, 1e-12, 1 - 1e-12))

    mean, deviation = profiles.mean(axis=0), profiles.std(axis=0)
    days = np.tile(mean, (count, 1, 1))
    normal = np.vectorize(NormalDist().inv_cdf)(strata())
    days[:, LOAD] = np.maximum(mean[LOAD] + deviation[LOAD] * normal, min(0.0, profiles[:, LOAD].min()))
    sky, breeze = strata(), strata()
    for row in range(RENEWABLES, profiles.shape[1]):
        top = profiles[:, row].max() or 1.0
        days[:, row] = top * _beta(
            mean[row] / top, deviation[row] / top, sky if row < RENEWABLES + pv_count else breeze
        )
    return days


def _beta(mean: Floats, deviation: Floats, shares: Floats) -> Floats:
    """Quantiles of the beta distribution with these moments, or the mean where there is none."""
    from scipy.special import betaincinv

    varies = deviation > 1e-9
    size = np.where(varies, mean * (1 - mean) / np.where(varies, deviation, 1.0) ** 2 - 1, 0.0)
    return np.where(size > 1e-6, betaincinv(mean * size, (1 - mean) * size, shares), mean)


def mean_day(season: Sequence[Day]) -> Day:
    weights = [day.weight for day in season]
    profile = np.average([day.profile for day in season], axis=0, weights=weights)
    return Day("mean", profile, sum(weights), frozenset().union(*(day.months for day in season)))


def joint_scenarios(seasons: Sequence[Sequence[Day]], hardship: Sequence[Floats]) -> Iterator[tuple[float, list[int]]]:
    """Years of one day a season, as a probability and each day's place in its season.

    Hard days go with hard days. Each day keeps its own probability, with far fewer years than all combinations.
    """
    orders = [np.argsort(each, kind="stable") for each in hardship]
    reached = [np.cumsum([season[at].weight for at in order]) for season, order in zip(seasons, orders, strict=True)]
    reached = [(each / each[-1]).round(12) for each in reached]
    low = 0.0
    for high in np.unique(np.concatenate(reached)).tolist():
        yield high - low, [int(order[np.searchsorted(each, high)]) for order, each in zip(orders, reached, strict=True)]
        low = high


def with_spreads(days: Sequence[Day], history: History, seasons: Sequence[Sequence[int]]) -> list[Day]:
    """Each recorded day with its season's standard deviations. Renewables cannot fall short by more than they give."""
    result = []
    for day in days:
        month = int(day.name[5:7])
        season = seasons_of(history, [months for months in seasons if month in months])[0]
        spread = history.profiles[season].std(axis=0)
        spread[RENEWABLES:] = np.minimum(spread[RENEWABLES:], day.profile[RENEWABLES:])
        result.append(replace(day, spread=spread.round(9)))
    return result
