from itertools import combinations

import numpy as np
import pytest
from scipy import stats

from ems.errors import InputError
from ems.milp.battery import Tanks
from ems.models.loading import load_period
from ems.planning.clustering import clusters, distances, forward_selection, medoids
from ems.planning.days import LOAD, RENEWABLES, Day, duration_errors, history_of, representative_days
from ems.planning.kinetic import capacity_share, fit
from ems.planning.scenarios import joint_scenarios, sample_days, scenarios_of, with_spreads
from ems.site import load_site
from tests.milp.cases import JANUARY_S, period_of, site_of
from tests.support import ROOT


@pytest.fixture(scope="module")
def village():
    site = load_site(ROOT / "configs/village.yaml")
    return site, history_of(site, load_period(site))


def on_a_line(*points):
    return np.abs(np.subtract.outer(points, points)).astype(float)


def test_forward_selection_gives_each_dropped_day_to_the_nearest_kept():
    distance = on_a_line(0, 1, 2, 10, 13)
    kept = forward_selection(distance, 2)
    assert kept.tolist() == [2, 3]
    assert [each.tolist() for each in clusters(distance, kept)] == [[0, 1, 2], [3, 4]]
    assert medoids(distance, 2).tolist() == [1, 3]


@pytest.mark.parametrize("seed", range(5))
def test_medoids_are_as_good_as_the_best_of_all_choices(seed):
    random = np.random.default_rng(seed)
    distance = distances(np.repeat(random.random((3, 2, 24)), 4, axis=0) + random.normal(0, 0.1, (12, 2, 24)))
    best = min(distance[list(kept)].min(axis=0).sum() for kept in combinations(range(12), 3))
    assert distance[medoids(distance, 3)].min(axis=0).sum() == pytest.approx(best)


def test_days_keep_the_peak_the_year_and_its_energy(village):
    _, history = village
    days = representative_days(history, 12)
    weights = [day.weight for day in days]
    peak = max(days, key=lambda day: day.profile[LOAD].max())
    assert (len(days), sum(weights), peak.weight, peak.profile[LOAD].max()) == pytest.approx((12, 365, 1, 78))
    for row in (LOAD, RENEWABLES, RENEWABLES + 1):
        energy = np.dot(weights, [day.profile[row].sum() for day in days])
        assert energy == pytest.approx(history.profiles[:, row].sum(), rel=1e-4)


def test_more_days_fit_better_and_load_fits_best_as_in_the_thesis(village):
    few, many = (duration_errors(*village, representative_days(village[1], count)) for count in (4, 36))
    assert all(many[name] < few[name] for name in many)
    assert many["load"] < 0.015 < many["field"] < 0.04


def test_identical_days_need_only_one_beside_the_peak():
    days = representative_days(history_of(site_of(), period_of(list(range(24)) * 5)), 4)
    assert [day.weight for day in days] == [73, 292]


def test_quarter_hours_become_hourly_means_from_the_first_midnight_in_site_time():
    period = period_of(np.arange(4 * 60), step_h=0.25, start_s=JANUARY_S)
    history = history_of(site_of(timezone="Asia/Kolkata"), period)
    # Midnight there is 18:30 UTC, the 74th quarter.
    assert history.profiles[:, LOAD].tolist() == [(75.5 + 4 * np.arange(24)).tolist()]


def test_less_than_a_day_is_refused():
    with pytest.raises(InputError, match=r"0\.5 days"):
        history_of(site_of(), period_of([1] * 12))


def test_samples_fill_every_stratum_of_the_fitted_distributions():
    random = np.random.default_rng(0)
    profiles = np.zeros((300, RENEWABLES + 1, 24))
    profiles[:, LOAD], profiles[:, RENEWABLES, 6:18] = random.normal(50, 5, (300, 24)), random.beta(2, 3, (300, 12))
    days = sample_days(profiles, 1, random, 200)
    load, sun = profiles[:, LOAD, 12], profiles[:, RENEWABLES, 12] / (top := profiles[:, RENEWABLES].max())
    alpha, beta, _, _ = stats.beta.fit(sun, floc=0, fscale=1, method="MM")
    assert np.floor(np.sort(stats.norm.cdf(days[:, LOAD, 12], load.mean(), load.std())) * 200).tolist() == list(
        range(200)
    )
    shares = np.sort(stats.beta.cdf(days[:, RENEWABLES, 12] / top, alpha, beta))
    assert shares == pytest.approx((np.arange(200) + 0.5) / 200, abs=0.004)
    assert not days[:, RENEWABLES, :6].any()


def test_scenarios_share_out_each_seasons_days_and_keep_the_peak(village):
    site, history = village
    seasons = scenarios_of(site, history, site.planning, 0)
    assert [len(season) for season in seasons] == [11, 10]
    assert [sum(day.weight for day in season) for season in seasons] == pytest.approx([182, 183])


def test_joint_scenarios_keep_each_days_probability():
    seasons = [[Day("", None, weight, frozenset()) for weight in weights] for weights in ([30, 10], [1, 2, 1])]
    years = list(joint_scenarios(seasons, [[5, 1], [1, 2, 3]]))
    assert years == [(0.25, [1, 0]), (0.5, [0, 1]), (0.25, [0, 2])]


def test_a_renewables_spread_is_at_most_its_output(village):
    site, history = village
    for day in with_spreads(representative_days(history, 3), history, site.planning.seasons):
        assert np.all(day.spread[RENEWABLES:] <= day.profile[RENEWABLES:] + 1e-9)
        assert day.spread[LOAD].min() > 0


def test_the_kinetic_fit_recovers_the_published_constants():
    hours = np.array([1, 2, 5, 10, 20, 100.0])
    c, k, whole_ah = 0.273, 0.3441, 540.43
    given_ah = whole_ah * k * c * hours / (1 - np.exp(-k * hours) + c * (k * hours - 1 + np.exp(-k * hours)))
    tanks, fitted_ah = fit(list(zip(hours, given_ah.round(1), strict=True)))
    assert (*tanks, fitted_ah) == pytest.approx((c, k, whole_ah), rel=0.002)
    assert capacity_share(Tanks(1.0, k), hours) == pytest.approx(1)
