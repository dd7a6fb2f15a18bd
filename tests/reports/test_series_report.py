import pytest

from tests.browser import browser, page  # noqa: F401
from tests.series.test_unfamiliar import AT, ROWS, export

NAME = "<b>Load</b> %{x} (kW)"


def test_inspect_draws_the_series_and_keeps_text_as_text(ems, page, tmp_path):  # noqa: F811
    (data := tmp_path / "meter.csv").write_text(export(f"Time,{NAME},Solar (W)", f"{AT},{{kw}},500"))
    assert ems("inspect", data, "--timezone", "Asia/Tokyo", "--report", tmp_path / "report.html").code == 0
    page.goto((tmp_path / "report.html").as_uri())
    page.wait_for_function("() => [...document.querySelectorAll('.chart')].every((c) => c.querySelector('.main-svg'))")
    assert page.locator("b").count() == 0
    assert page.locator(".legendtext").all_text_contents() == [NAME, "Solar (W)"]
    own, solar = page.evaluate("() => document.querySelectorAll('.chart')[1].data")
    assert own["y"][:48] == pytest.approx([(a.kw + b.kw) / 2 for a, b in zip(ROWS[:48], ROWS[48:], strict=True)])
    assert set(solar["y"]) == {0.5}
    assert "start of interval, Asia/Tokyo" in page.inner_text("header")


def test_the_report_never_replaces_the_data(ems, tmp_path):
    (data := tmp_path / "meter.csv").write_text(text := export("Time,kW", f"{AT},{{kw}}"))
    assert ems("inspect", data, "--report", data).code == 2
    assert data.read_text() == text
