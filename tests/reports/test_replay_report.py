from tests.browser import browser, page  # noqa: F401
from tests.replay.sites import BATTERY, hub_site, series

NAME = '</script><b>a,b=c "d"</b>'


def test_the_report_draws_offline_and_keeps_text_as_text(ems, page, tmp_path):  # noqa: F811
    batteries = [BATTERY | {"name": NAME, "cost": {"capital_per_kwh": 300}}]
    site = hub_site(tmp_path, series(21), name=NAME, currency="<i>kr</i>", batteries=batteries)
    assert ems("simulate", site, "--report", tmp_path / "report.html").code == 0
    page.goto((tmp_path / "report.html").as_uri())
    page.wait_for_function("() => [...document.querySelectorAll('.chart')].every((c) => c.querySelector('.main-svg'))")
    assert page.inner_text("h1") == NAME
    assert page.locator("b, i").count() == 0
    assert "<i>kr</i>" in page.locator(".ytitle").all_text_contents()
    titles = set(page.locator("article:has(.chart) h3").all_inner_texts())
    assert titles >= {"Energy by month", "Cash flow", "Time in each state", "Fuzzy sets", "Control surface"}


def test_the_comparison_lists_every_strategy(ems, page, tmp_path):  # noqa: F811
    site = hub_site(tmp_path, series(3))
    assert ems("compare", site, "--strategies", "hub,lookahead", "--report", tmp_path / "report.html").code == 0
    page.goto((tmp_path / "report.html").as_uri())
    page.wait_for_selector(".main-svg")
    assert page.locator("#part0 td:first-child").all_inner_texts() == ["no battery", "hub", "lookahead", "perfect"]
    assert page.locator("section:has(h2:text('Inputs')) td").all_inner_texts()[:3] == [
        "load.series",
        "data.csv",
        "load_kw",
    ]
    page.wait_for_selector("article:has-text('Charge level') .legendtext")
    assert page.locator(".legendtext").all_text_contents() == ["hub", "lookahead", "Buy price"]
