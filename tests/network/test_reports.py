"""The example feeder, and the reports in a browser."""

import itertools
import json
import subprocess
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ems.reports.feeder_layout import lay_out
from tests.browser import browser, page  # noqa: F401
from tests.network.feeders import feeder_of, line, load, weak_feeder, write_feeder
from tests.support import ROOT

EXAMPLE = ROOT / "configs" / "feeder.yaml"
LABEL_BOXES = "svg => [...svg.querySelectorAll('text')].map(t => t.getBoundingClientRect().toJSON())"


def test_reliability_needs_no_extra():
    absent = ("numba", "scipy", "pandas", "plotly", "moocore", "power_grid_model", "pvlib")
    program = (
        f"import sys; sys.modules.update(dict.fromkeys({absent})); from ems.cli.main import main; sys.exit(main())"
    )
    done = subprocess.run(
        [sys.executable, "-c", program, "reliability", EXAMPLE, "--json"], capture_output=True, check=True
    )
    found = json.loads(done.stdout)
    assert found["saidi"] < 0.85 * found["without_hub"]["saidi"]


def test_the_drawing_shows_what_the_hub_changes(tmp_path, ems, page):  # noqa: F811
    found = json.loads(ems("reliability", EXAMPLE, "--report", tmp_path / "report.html", "--json").out)
    page.goto((tmp_path / "report.html").as_uri())
    before, after = page.locator("svg.feeder").all()

    def colour(drawing, name):
        return drawing.locator(f"g:has(> title:text-matches('^{name} ')) > circle").get_attribute("fill")

    assert colour(before, "Clinic") != colour(after, "Clinic")
    assert colour(before, "Town") == colour(after, "Town")
    assert f"Clinic {found['load_points']['Clinic']['saidi']:.1f} h" in after.text_content()
    assert ("Hub" in before.text_content(), "Hub" in after.text_content()) == (False, True)
    for one, other in itertools.combinations(after.evaluate(LABEL_BOXES), 2):
        across = min(one["right"], other["right"]) - max(one["left"], other["left"])
        assert across <= 0 or min(one["bottom"], other["bottom"]) - max(one["top"], other["top"]) < 4


@pytest.mark.parametrize("study", ["hub", "units"])
def test_a_search_draws_the_feeder_and_its_front(tmp_path, ems, page, study):  # noqa: F811
    site = weak_feeder(tmp_path, hub={}, units={})
    assert ems("locate", site, "--out", tmp_path / "out", "--study", study, "--evaluations", 15).code == 0
    page.goto((tmp_path / "out" / "report.html").as_uri())
    assert page.locator("svg.feeder").count() == 2
    assert page.locator(".chart").count() == page.locator(".chart.js-plotly-plot").count() > 1
    assert "Best compromise" in page.inner_text("main")


@pytest.mark.parametrize("command", ["reliability", "flow"])
def test_names_stay_text(tmp_path, ems, page, command):  # noqa: F811
    name = '</title></script><img src=x onerror="alert(1)">'
    lines = [line("S", name, id=name, r_ohm=1, x_ohm=1)]
    site = write_feeder(tmp_path, lines, [load(name)], network={"flow": {"nominal_kv": 11}})
    assert ems(command, site, "--report", tmp_path / "report.html").code == 0
    page.goto((tmp_path / "report.html").as_uri())
    assert page.locator("img").count() == 0
    assert name in page.locator("svg.feeder").text_content()


@settings(max_examples=40)
@given(st.lists(st.tuples(st.integers(0, 30), st.booleans()), min_size=1, max_size=30))
def test_every_node_of_any_tree_has_a_place_of_its_own(tmp_path, growth):
    names = ["S", *map(str, range(len(growth)))]
    lines = [line(names[parent % (at + 1)], names[at + 1]) for at, (parent, _) in enumerate(growth)]
    loads = [load(name) for name, (_, loaded) in zip(names[1:], growth, strict=True) if loaded or name == names[-1]]
    layout = lay_out(feeder_of(tmp_path, lines, loads))
    assert len(set(layout.at.values())) == len(names)
    assert all(0 < x < layout.size[0] and 0 < y < layout.size[1] for x, y in layout.at.values())
