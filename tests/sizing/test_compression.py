import numpy as np
import pytest

from ems.api import InputError, load_site
from ems.models.load_profile import rts_shape
from ems.models.loading import load_period
from ems.sizing.compression import aggregated, compressed
from tests.sizing.sites import hub_site


def thesis_load_kw():
    year = 350 * rts_shape(8736)
    return np.append(year, year[-24:])


def test_the_load_is_that_of_table_4_2():
    load = thesis_load_kw()
    found = (load.mean(), load.std(ddof=1), load.max(), np.ptp(load), np.median(load))
    assert found == pytest.approx((215.02, 49.15, 350, 231.42, 213.44), abs=0.0051)


@pytest.mark.parametrize(
    ("steps", "sd", "peak"),
    [(2, 48.64, 348.25), (4, 46.90, 345.63), (6, 45.15, 336.00), (8, 45.32, 332.06), (12, 36.95, 315.58)],
)
def test_plain_aggregation_matches_table_4_2(steps, sd, peak):
    blocks = aggregated(thesis_load_kw(), steps)
    assert (blocks.std(ddof=1), blocks.max()) == pytest.approx((sd, peak), abs=0.0051)


def test_the_improved_aggregation_keeps_the_mean_and_more_of_the_variety():
    load = thesis_load_kw()
    plain, improved = aggregated(load, 12), aggregated(load, 12, np.random.default_rng(0))
    assert improved.mean() == pytest.approx(load.mean(), rel=0.01)
    assert plain.std() + 3 < improved.std() < load.std()
    assert (np.abs(improved - plain) <= load.reshape(-1, 12).std(axis=1)).all()


def test_a_compressed_period_keeps_its_length_its_nights_and_its_power_factor(tmp_path):
    site = load_site(hub_site(tmp_path, grid=None, load={"series": {"column": "load_kw"}, "power_factor": 0.8}))
    period = load_period(site)
    short = compressed(site, period, 4, seed=0)
    assert (short.steps, short.hours) == (period.steps / 4, period.hours)
    assert not short.output_per_kw["roof"][::6].any()
    assert short.reactive_kvar == pytest.approx(0.75 * short.load_kw)
    with pytest.raises(InputError, match=r"5 does not divide the period's 336 steps\. Choose from: 1, 2, 3, 4, 6"):
        compressed(site, period, 5, seed=0)
