"""A site says how each of its series was read, and refuses a reading that cannot be right."""

import json
import re

import pytest

from ems.errors import InputError
from ems.models.loading import load_period
from ems.site import load_site
from tests.network.feeders import line, load, write_feeder
from tests.series.test_published_layouts import steps
from tests.series.test_unfamiliar import AT, export
from tests.support import write_site

HOURS = steps("UTC", "2024-06-14", 60)
MEAN_KW = sum(row.kw for row in HOURS) / len(HOURS)
GRID = {"import_limit_kw": 30, "buy": {"price": 0.3}}
REGISTERS = "\n".join(
    ["Time,Register,Peak,kWh"]
    + [f"{r.start},{name},false,{r.kw}" for r in HOURS for name in ["Day" if 7 <= r.start.hour < 22 else "Night"]]
)


def site_with(folder, data, series=(), **sections):
    (folder / "meter.csv").write_text(data)
    demand = {"series": {"file": "meter.csv", **dict(series)}}
    return write_site(folder, timezone="UTC", **{"load": demand, "grid": GRID} | sections)


def test_check_names_the_file_column_unit_stamps_and_yearly_total(tmp_path, ems):
    grid = GRID | {"buy": {"series": {"file": "meter.csv"}}}
    site = site_with(tmp_path, export("Interval end,Usage (Wh),Price", "{e:%F %R},{w},0.25", HOURS), grid=grid)
    used, price = json.loads(ems("check", site, "--json").out)["series"]
    assert (used["file"], used["column"], used["unit"]) == (str(tmp_path / "meter.csv"), "Usage (Wh)", "Wh")
    assert (used["stamps"], used["yearly_total"]) == ("end of interval, UTC", pytest.approx(MEAN_KW * 8760))
    assert (price["unit"], price["yearly_total"], price["mean"]) == ("per kWh, assumed", None, 0.25)
    printed = " ".join(ems("check", site).out.split())
    assert f"load.series meter.csv Usage (Wh) Wh end of interval, UTC {MEAN_KW * 8760:,.0f} kWh" in printed


def test_import_as_the_load_of_a_site_that_generates(tmp_path, caplog):
    data = export("Time,Import (kW),Share", f"{AT},{{kw}},0.5", HOURS)
    load_period(load_site(site_with(tmp_path, data)))
    assert not caplog.text
    pv = [{"name": "roof", "rated_kw": 5, "series": {"file": "meter.csv", "column": "Share"}}]
    load_period(load_site(site_with(tmp_path, data, pv=pv)))
    assert "'Import (kW)' is what came from the grid" in caplog.text


def test_an_assumed_unit_that_cannot_be_right_is_refused(tmp_path):
    data = export("Time,Load,Price", f"{AT},{{w}},85", HOURS)
    with pytest.raises(InputError, match=r"load\.series.*states no unit.*on a supply of 30 kW.*Set unit"):
        load_period(load_site(site_with(tmp_path, data)))
    assert load_period(load_site(site_with(tmp_path, data, {"unit": "W"}))).load_kw.mean() == pytest.approx(MEAN_KW)
    grid = GRID | {"buy": {"series": {"file": "meter.csv"}}}
    with pytest.raises(InputError, match=r"grid\.buy\.series.*85 EUR a kWh.*Set unit"):
        load_period(load_site(site_with(tmp_path, data, {"unit": "W"}, grid=grid)))
    assert load_period(load_site(site_with(tmp_path, data, {"unit": "W"}, grid=grid, currency="HUF"))).steps == 72


@pytest.mark.parametrize("register", ["Day", "Night"])
def test_no_advice_leads_to_making_up_a_register(tmp_path, register):
    with pytest.raises(InputError, match="registers, name them all") as error:
        load_period(load_site(site_with(tmp_path, REGISTERS, {"where": {"Register": register}})))
    assert "fill_gaps" not in str(error.value)
    where = {"Register": ["Day", "Night"], "Peak": False}
    assert load_period(load_site(site_with(tmp_path, REGISTERS, {"where": where}))).load_kw.mean() == MEAN_KW


def test_inspect_spells_its_advice_as_options(tmp_path, ems):
    (path := tmp_path / "meter.csv").write_text(export("Time,OBIS code,kW", f"{AT},1.8.0,{{kw}}\n{AT},2.8.0,3", HOURS))
    assert ems("inspect", path).err.endswith("Here, use --where 'OBIS code=1.8.0'.\n")
    assert json.loads(ems("inspect", path, "--where", "OBIS code=1.8.0", "--json").out)["quantity"] == "grid_import"


def test_pvwatts_results_as_weather_and_as_output(tmp_path, shared):
    file = {"file": str(shared / "data/exports/pvwatts_hourly.csv")}
    expected = json.loads((shared / "data/exports/expected.json").read_text())["pvwatts_hourly.csv"]
    pv = [
        {"name": "output", "rated_kw": 1, "series": file},
        {"name": "weather", "rated_kw": 1, "array": {"weather": file, "tilt_deg": 20}},
    ]
    period = load_period(load_site(write_site(tmp_path, load={"profile": {"peak_kw": 1}}, pv=pv)))
    assert period.output_per_kw["output"].mean() == pytest.approx(expected["mean_pv_kw_per_kw"])
    assert period.output_per_kw["weather"].mean() == pytest.approx(expected["mean_pv_kw_per_kw"], rel=0.1)
    assert period.origins[1].column.startswith("Plane of Array")


def test_a_feeders_shapes_and_a_sweeps_cases_are_named_too(tmp_path, ems):
    network = {"customer_types": {"home": {"shape": {"column": "homes"}}}}
    loads = [load("A", customer_type="home")]
    site = write_feeder(tmp_path, [line("S", "A")], loads, columns={"homes": [0.5, 1] * 12}, network=network)
    assert json.loads(ems("check", site, "--json").out)["series"][0]["column"] == "homes"
    assert ems("reliability", site, "--report", tmp_path / "feeder.html").code == 0
    assert "<td>data.csv</td><td>homes</td>" in (tmp_path / "feeder.html").read_text()
    site = write_site(tmp_path, {"load_kw": [1] * 24}, grid=GRID)
    assert (
        ems("sweep", site, "--set", "load.series.scale=1,2", "--run", "simulate", "--out", tmp_path / "out").code == 0
    )
    assert re.findall(r"<td>([\d,]+) kWh</td>", (tmp_path / "out/report.html").read_text()) == ["8,760", "17,520"]
