"""The month's billed peak survives errors of gain, restarts and a wrong date."""

import pytest
from pytest import approx

from tests.control.bench import BATTERY, GRID, NOON_S, Bench, column

LARGE = BATTERY | {"capacity_kwh": 2000, "charge_kw": 60, "discharge_kw": 60, "soc_initial": 0.8}
HOLD = {"hub": {"discharge_above": 5, "charge_from_grid_below": -5}}


def billed(accepted_kw=60, load=90, **more):
    grid = GRID | {"import_limit_kw": 150, "demand_charge": {"per_kw_month": 10, "accepted_kw": accepted_kw}}
    return Bench(grid=grid, batteries=[LARGE], load=load, dispatch=HOLD, **more)


def means_kw(trace):
    return [sum(column(trace[start : start + 900], "grid")) / 900 for start in range(0, len(trace), 900)]


@pytest.mark.parametrize("traits", [{"gain": 0.95}, {"offset_kw": -0.3}, {"response_seconds": 5}])
def test_the_peak_does_not_creep(traits):
    # The last case steps up just before each interval ends, when nothing can make up for it any more.
    bench = billed(traits={"bank": traits}, load=lambda s: 90 + 25 * (s % 900 >= 880) * ("response_seconds" in traits))
    first, *later = means_kw(bench.run(4 * 900))
    assert max(first, *later) < 60.35 and later[-1] < later[0] + 0.02


@pytest.mark.parametrize("kept", [True, False])
def test_a_restart_within_an_interval_sets_no_new_peak(kept):
    bench = billed(load=30)
    bench.run(900)
    early = bench.controller.saved()
    bench.run(420, load=90)
    bench.restart(None if kept else early)
    bench.run(481)
    assert means_kw(bench.trace[900:1800]) == approx([60], abs=0.15)
    assert bench.controller.saved().peak_kw == approx(60 if kept else 46, abs=0.15)


def test_a_restart_remembers_an_interval_that_began_above_the_peak():
    bench = billed(load=150)
    bench.run(300)
    bench.restart()
    bench.run(600, load=90)
    assert means_kw(bench.trace) == approx([60], abs=0.15)


@pytest.mark.parametrize("jump_s", [-3 * 86_400, -400 * 86_400, 45 * 86_400, -NOON_S])
@pytest.mark.parametrize("restarts", [False, True])
def test_a_visit_to_another_date_erases_nothing(jump_s, restarts):
    bench = billed(accepted_kw=0, load=110)
    bench.run(960)
    bench.clock_s += jump_s
    visit = bench.run(120, load=55)
    if restarts:
        bench.restart()
    bench.clock_s -= jump_s
    assert bench.controller.saved().peak_kw == approx(50, abs=0.1) or jump_s > 0
    assert jump_s > 0 or column(visit, "grid") == approx([50] * 120, abs=0.2)
    assert bench.run(730, load=80)[-1]["grid"] == approx(50, abs=0.2)


def test_a_new_month_begins_without_a_peak():
    bench = billed(accepted_kw=0, load=110, start_s=NOON_S + 29.5 * 86_400 - 900)
    bench.run(900)
    assert bench.run(5, load=55)[-1]["grid"] == approx(0, abs=0.2)


def test_a_charge_that_the_peak_forbids_says_so():
    bench = billed(accepted_kw=0, load=23)
    bench.run(5)
    assert "month's peak" in bench.operator.set_override("charge", None, 600)
    bench.run(5)
    assert bench.status.limit == "demand_peak" and "month's peak" in bench.status.reason
    assert "rather than buying" not in bench.status.reason
