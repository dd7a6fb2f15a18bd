"""The page in Chromium, against a gateway whose statuses the test dictates."""

import asyncio
import math
import threading
from concurrent.futures import Future
from contextlib import contextmanager
from types import SimpleNamespace

import pytest
from playwright.sync_api import expect

from ems.telemetry.status import Alarm, DeviceStatus, PlanStatus, Status
from ems.web.server import serve
from tests.telemetry.support import AWKWARD, T0, TOKEN, Listener, status_at, telemetry_in

HOSTILE = '<img src=x onerror="alert(1)">'


@contextmanager
def gateway(folder, statuses, **sections):
    controls, started = Listener(), Future()
    telemetry = telemetry_in(folder, controls, **({"web": {"token": TOKEN}} | sections))
    telemetry.stale_after_s = math.inf

    async def run():
        async with telemetry, serve(telemetry, 0) as url:
            for status in statuses:
                telemetry.publish(status)
            stop = asyncio.Event()
            started.set_result((url, asyncio.get_running_loop(), stop))
            await stop.wait()

    thread = threading.Thread(target=lambda: asyncio.run(run()))
    thread.start()
    url, loop, stop = started.result(60)
    try:
        yield SimpleNamespace(url=url, controls=controls, calls=controls.calls, telemetry=telemetry)
    finally:
        loop.call_soon_threadsafe(stop.set)
        thread.join()


def test_users_text_stays_text_and_an_alarm_can_be_cleared(tmp_path, page):
    devices = (DeviceStatus(HOSTILE, "pv", False, HOSTILE, commandable=True),)
    plan = PlanStatus(T0, 3600, (0.6, 0.8), (0.1, math.nan), HOSTILE)
    status = status_at(0, reason=HOSTILE, devices=devices, plan=plan, alarms=(Alarm("k", HOSTILE, T0, latched=True),))
    with gateway(tmp_path, [status], name=AWKWARD, currency="<i>kr") as site:
        page.goto(f"{site.url}#token={TOKEN}")
        expect(page.get_by_role("heading", level=1)).to_have_text(AWKWARD)
        expect(page).to_have_title(AWKWARD)
        for part in ("#reason", "#alarms", "#devices", "#events", "#plan-reason"):
            expect(page.locator(part)).to_contain_text(HOSTILE)
        assert page.locator("main img, main i, h1 b").count() == 0
        assert TOKEN not in page.url
        page.get_by_role("button", name="Clear").click()
        expect(page.locator("#toast")).to_contain_text("Cleared the alarm")
    assert site.calls == [("clear_alarm", "k")]


def test_figures_charts_and_a_stall(tmp_path, page):
    with gateway(tmp_path, [status_at(3600 * hour) for hour in range(49)], timezone="Asia/Tokyo") as site:
        page.goto(site.url)
        expect(page.locator("#clock")).to_contain_text("09:00:00")
        expect(page.locator(".node.grid")).to_contain_text("15.0kWGrid buying")
        expect(page.locator(".node.battery")).to_contain_text("50 % discharging")
        page.get_by_label("Week").check()
        # 48 hours of 15 kW bought and 5 kW discharged, at 0.30.
        expect(page.locator("#totals")).to_contain_text("Energy cost216.00 EUR")
        expect(page.locator("#totals")).to_contain_text("Saved by the battery72.00 EUR288.00 without it")
        expect(page.locator("#history-note")).to_have_text("Recorded for 29 % of this period.")
        chart = page.locator("#power-chart .plot")
        chart.press("End")
        chart.press("ArrowLeft")
        expect(page.locator("#power-chart figcaption")).to_contain_text("08:30")
        expect(page.locator("#power-chart .legend .load")).to_have_text("Load 30.0")
        page.get_by_label("Day", exact=True).check()
        expect(page.locator("#period")).to_contain_text("16 Jun, 09:05")
        page.get_by_label("Earlier").click()
        expect(page.locator("#period")).to_contain_text("15 Jun, 09:05")
        site.telemetry.stale_after_s = 0
        expect(page.get_by_role("alert")).to_have_text("The controller has stopped reporting.")


def test_an_override_and_a_lockout_by_keyboard_alone(tmp_path, page):
    with gateway(tmp_path, [status_at(0)]) as site:
        page.goto(site.url)
        expect(page.locator("#link")).to_have_text("Live")
        for key in ("Tab", "ArrowRight", "Tab", "7", "Tab", "ArrowUp", "Tab", "Enter"):
            page.keyboard.press(key)
        for token, note in (("not-the-token", "web.token"), (TOKEN, "not accepted")):
            expect(page.get_by_role("dialog")).to_contain_text(note)
            page.keyboard.type(token)
            page.keyboard.press("Enter")
        expect(page.locator("#toast")).to_have_text("Override: discharge at 7 kW for 30 min.")
        page.get_by_role("button", name="Lock out roof").press("Enter")
        expect(page.get_by_role("dialog")).to_contain_text("does not isolate")
        page.keyboard.press("Shift+Tab")
        page.keyboard.press("Enter")
        expect(page.locator("#events")).to_contain_text("Locked out roof.")
    assert site.calls == [("set_override", "discharge", 7, 1800), ("set_lockout", "roof", True)]


def test_an_exposed_page_shows_nothing_until_it_has_the_token(tmp_path, page):
    with gateway(tmp_path, [status_at(0)], name="Farm", web={"token": TOKEN, "allowed_hosts": ["hub.example"]}) as site:
        page.goto(site.url)
        expect(page.get_by_role("dialog")).to_be_visible()
        expect(page.locator("main")).to_be_hidden()
        page.get_by_label("Token", exact=True).fill(TOKEN)
        page.get_by_role("button", name="Continue").click()
        expect(page.get_by_role("heading", level=1)).to_have_text("Farm")


@pytest.mark.parametrize(("scheme", "ground"), [("light", "rgb(243, 245, 247)"), ("dark", "rgb(13, 18, 24)")])
def test_an_island_without_readings_on_a_small_phone(tmp_path, page, scheme, ground):
    page.set_viewport_size({"width": 320, "height": 640})
    page.emulate_media(color_scheme=scheme)
    status = Status(T0, 0, "fail_safe", "No meter.", devices=(DeviceStatus("x" * 100, "pv", False, commandable=True),))
    with gateway(tmp_path, [status], name="y" * 100, grid=None, web={}) as site:
        page.goto(site.url)
        expect(page.locator("#history-note")).to_have_text("Nothing was recorded in this period.")
        assert page.locator(".node b").all_inner_texts() == ["\N{EN DASH}"] * 4
        expect(page.get_by_role("button", name="Start")).to_be_disabled()
        expect(page.locator("body")).to_have_css("background-color", ground)
        assert page.evaluate("document.documentElement.scrollWidth") <= 320


def test_a_full_charge_shows_its_note_and_a_silent_unit_can_be_declared_off(tmp_path, page):
    devices = (
        DeviceStatus("grid", "grid", False, "no readings"),
        DeviceStatus("bank", "battery", False, "no readings"),
        DeviceStatus("spare", "battery", False, "switched off", lockout="operator"),
    )
    with gateway(tmp_path, [status_at(0, devices=devices)]) as site:
        site.controls.note = "The month's peak limits it."
        page.goto(f"{site.url}#token={TOKEN}")
        page.get_by_label("Full charge").check()
        page.get_by_role("button", name="Start").click()
        for part in ("#toast", "#events"):
            expect(page.locator(part)).to_contain_text("charge fully for 1440 min. The month's peak limits it.")
        page.get_by_label("Discharge", exact=True).check()
        expect(page.get_by_label("Duration")).to_have_value("60")
        page.get_by_role("button", name="switched off").click()
        page.get_by_role("button", name="Count it as 0 kW").click()
        expect(page.locator("#toast")).to_contain_text("Locked out bank as switched off")
        page.get_by_role("button", name="Lift the lockout of spare").click()
        page.get_by_role("button", name="Lift the lockout", exact=True).click()
        expect(page.locator("#toast")).to_have_text("Lifted the lockout of spare.")
    lockouts = [("set_lockout", "bank", True, True), ("set_lockout", "spare", False)]
    assert site.calls == [("set_override", "full_charge", None, 86_400), *lockouts]
