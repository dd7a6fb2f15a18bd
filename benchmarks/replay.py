"""An hourly year beside the `microgrids` package, and the whole `ems` process beside a bare Python.

python -m benchmarks.replay [SITE]    SITE is an island with one PV array, turbine, battery and generator
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import microgrids

from benchmarks.support import best_s, starter
from ems import load_site, with_values
from ems.models.loading import load_period
from ems.replay.run import replay
from ems.site.editing import write_site
from ems.strategies.registry import strategy_for


def example_island(folder):
    """The starter site, cut down to what the peer can model."""
    changes = {"grid": None, "dispatch.strategy": "self-consumption", "batteries.bank.discharge_efficiency": 1 / 1.05}
    for key, value in {"rated_kw": 100, "min_load": 0, "min_run_minutes": 0}.items():
        changes[f"generators.diesel.{key}"] = value
    path = Path(folder) / "island.yaml"
    write_site(with_values(load_site(starter(folder)), changes), path)
    return path


def peer_of(site, period):
    (pv,), (wind,), (bank,), (diesel,) = site.pv, site.wind, site.batteries, site.generators

    def renewable(unit):
        cost = unit.cost
        return unit.rated_kw, period.output_per_kw[unit.name], cost.capital_per_kw, cost.om_per_kw_year, cost.life_years

    engine, cells = diesel.cost, bank.cost
    return microgrids.Microgrid(
        microgrids.Project(site.economics.years, site.economics.discount_rate),
        period.load_kw,
        microgrids.DispatchableGenerator(
            *(diesel.rated_kw, *diesel.fuel_curve, diesel.fuel_price_per_l),
            *(engine.capital_per_kw, engine.om_per_kw_hour, engine.life_hours),
        ),
        microgrids.Battery(
            *(bank.capacity_kwh, cells.capital_per_kwh, cells.om_per_kwh_year, cells.life_years, cells.cycle_life),
            *(bank.charge_kw / bank.capacity_kwh, bank.discharge_kw / bank.capacity_kwh, 1 - bank.charge_efficiency),
            *(bank.soc_min, 0.5 if bank.soc_initial is None else bank.soc_initial),
        ),
        {"pv": microgrids.Photovoltaic(*renewable(pv), 1.0), "wind": microgrids.WindPower(*renewable(wind))},
    )


def measure(path):
    site = load_site(path)
    period, strategy = load_period(site), strategy_for(site)
    peer = peer_of(site, period)

    def ours(compile_loop):
        return replay(site, period, strategy, compile_loop=compile_loop).summary

    print(f"NPC: ours {ours(True)['npc']:,.2f}, microgrids {microgrids.simulate(peer)[1].npc:,.2f}")
    peer_s = best_s(lambda: microgrids.simulate(peer), 20)
    print(f"microgrids, a year with its costs: {peer_s * 1e3:.1f} ms")
    for label, compile_loop, repeats in (("compiled (target: 20 times)", True, 300), ("plain Python", False, 3)):
        ours_s = best_s(lambda choice=compile_loop: ours(choice), repeats)
        print(f"ours, {label}: {ours_s * 1e3:.2f} ms, {peer_s / ours_s:.2f} times its speed")

    def process_s(*words):
        return best_s(lambda: subprocess.run([sys.executable, *words], check=True, capture_output=True), 5)

    print(f"a bare Python process: {process_s('-c', 'pass'):.2f} s")
    print(f"ems --help (target: 0.3 s): {process_s('-m', 'ems', '--help'):.2f} s")
    print(f"ems simulate (target: 2 s): {process_s('-m', 'ems', 'simulate', path):.2f} s")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        measure(sys.argv[1] if len(sys.argv) > 1 else example_island(scratch))
