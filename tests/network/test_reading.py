import json

import pytest

from tests.network.feeders import feeder_of, line, load, write_feeder
from tests.support import write_site

LINES, LOADS = [line("S", "Bus1"), line("Bus1", "Bus2")], [load("Bus2")]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {"components": [line("S", "Bus1"), line("Bus 1", "Bus2")]},
            "load point 'Bus2' cannot be reached from the source. Nothing feeds 'Bus2', 'Bus 1'",
        ),
        (
            {"components": [line("S", "Bus1"), line("Bus2", "Bus1", one_way="yes")]},
            "load point 'Bus2' cannot be reached",
        ),
        (
            {"loads": [load("bus2")]},
            "line 2: load point 'bus2' is at node 'bus2', which no component touches. Did you mean 'Bus2'?",
        ),
        ({"loads": [load("Mill", node="Bus3")]}, "load point 'Mill' is at node 'Bus3'"),
        ({"ties": [{"id": "T", "node_a": "S", "node_b": "X"}]}, "open_ties.csv, line 2: open tie 'T' is at node 'X'"),
        ({"ties": [{"node_a": "S", "node_b": "Bus2"}]}, "open tie 'S-Bus2' has no switching_h"),
        ({"network": {"source": "Grid"}}, "network.source: the source is at node 'Grid'"),
        ({"network": {"hub": {"node": "Bus9"}}}, "network.hub.node: there is no node 'Bus9'"),
        ({"network": {"hub": {"node": "Bus1"}}}, "the site has no plant"),
        ({"network": {"customer_types": {"farm": {}}}}, "network.customer_types.farm: no load point has this"),
        ({"components": [*LINES, line("Bus2", "Bus2")]}, "line 4: component 'Bus2-Bus2' begins and ends at 'Bus2'"),
        ({"components": [each | {"id": "L"} for each in LINES]}, "line 3: 'L' was listed before"),
        ({"components": [LINES[0], line("Bus1", "Bus2", "")]}, "line 3: component 'Bus1-Bus2' has no failure rate"),
        ({"components": [line("S", "Bus2", "", failures_per_km_year=0.1)]}, "but length_km is empty"),
        ({"components": [LINES[0], line("Bus1", "Bus2", 1, 0)]}, "component 'Bus1-Bus2' has no repair time"),
        ({"components": [LINES[0], line("Bus1", "Bus2", -1)]}, "column 'failures_per_year': -1 is out of range"),
        ({"components": [line("S", "Bus2", device_at_from_end="fuze")]}, "'fuze' is not known. Did you mean 'fuse'?"),
        ({"components": [{"start": "S", "to_node": "Bus2"}]}, "no column is headed from_node or from_bus"),
        ({"loads": [load("Bus2", 100, peak_mw=0.01)]}, "load point 'Bus2' has an average above its peak"),
        ({"loads": [load("Bus1"), load("Bus2", "")]}, "line 3: load point 'Bus2' has no load"),
        ({"loads": [load("Bus1", customers=4), load("Bus2")]}, "load point 'Bus2' has no number of customers"),
        ({"loads": [load("Bus2", customers=0)]}, "there are no customers"),
    ],
)
def test_a_fault_in_the_tables_names_its_element(tmp_path, ems, changes, words):
    code, out, err = ems("reliability", write_feeder(tmp_path, **{"components": LINES, "loads": LOADS} | changes))
    assert (code, out) == (2, "")
    assert words in err


def test_a_site_without_a_network(tmp_path, ems):
    assert "there is no 'network' section" in ems("reliability", write_site(tmp_path)).err


def test_a_part_that_nothing_feeds_is_a_warning(tmp_path, ems):
    code, _, err = ems("reliability", write_feeder(tmp_path, [*LINES, line("X", "Y")], LOADS))
    assert code == 0
    assert "nothing feeds 'X', 'Y'" in err


def test_rates_by_length_and_repairs_a_year(tmp_path):
    row = {"from_bus": "S", "to_bus": "A", "length_km": 4, "failures_per_km_year": 0.1, "repairs_per_year": 876}
    feeder = feeder_of(tmp_path, [row, row], [load("A")])
    assert feeder.failure_data() == [(0.4, 10)] * 2
    assert [each.name for each in feeder.components] == ["S-A", "S-A #2"]


def test_a_spreadsheet_export_reads_like_a_clean_file(tmp_path, ems):
    site = write_feeder(tmp_path, [line("S", "Brücke", 0.5, 7.5)], [load("Brücke")])
    clean = json.loads(ems("reliability", site, "--json").out)
    text = "Our lines\r\n\r\nFrom node;To node;Failures per year;Repair h\r\nS; Bru\u0308cke ;0,5;7,5\r\n;;;\r\n"
    (tmp_path / "components.csv").write_bytes(text.encode("utf-16"))
    assert json.loads(ems("reliability", site, "--json").out) == clean


def test_a_code_page_is_named_as_the_cause_of_garbled_names(tmp_path, ems):
    site = write_feeder(tmp_path, [line("S", "Łódź")], [load("Łódź")])
    assert ems("reliability", site).err == ""
    (tmp_path / "components.csv").write_bytes((tmp_path / "components.csv").read_text().encode("cp1250"))
    assert "components.csv is not Unicode, so it is read as Windows-1252" in ems("reliability", site).err
