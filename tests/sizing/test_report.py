"""The reports of a search and a sweep, in a real browser."""

from tests.sizing.sites import PV, VARY, hub_site, read_rows

HOSTILE = "<img src=x onerror=alert(1)>"


def opened(page, folder):
    page.goto((folder / "report.html").as_uri())
    page.wait_for_function("[...document.querySelectorAll('.chart')].every(chart => chart.querySelector('.main-svg'))")
    return page.locator("h3").all_inner_texts()


def test_the_front_can_be_explored_and_names_stay_text(tmp_path, ems, page):
    vary = {key.replace("roof", HOSTILE): values for key, values in VARY.items()}
    site = hub_site(tmp_path, pv=[PV | {"name": HOSTILE}], sizing={"vary": vary})
    assert ems("size", site, "--out", tmp_path / "out", "--evaluations", 600).code == 0
    titles = opened(page, tmp_path / "out")
    assert {"The front", "Energy mix along the front", "Convergence", "Cash flow", "Time in each state"} <= set(titles)
    front = page.get_by_role("img", name="The front", exact=True)
    assert front.locator(".scatterlayer .point").count() == len(read_rows(tmp_path / "out" / "front.csv")) + 1
    front.locator(".scatterlayer .point").last.hover(force=True)
    assert f"PV {HOSTILE}, kW" in front.locator(".hovertext").text_content()


def test_a_sweep_sets_its_fronts_side_by_side(tmp_path, ems, page):
    words = ("--set", "grid.import_limit_kw=10,30", "--evaluations", 300, "--out", tmp_path / "out")
    assert ems("sweep", hub_site(tmp_path), *words).code == 0
    assert "Variation over the cases" in opened(page, tmp_path / "out")
    assert page.get_by_role("img", name="The fronts").locator(".legendtext").all_text_contents() == ["1: 10", "2: 30"]
