"""The page in Chromium, against `ems demo` as a user starts it."""

import re
import subprocess
import sys

import pytest
from playwright.sync_api import expect

from tests.servers import free_port


@pytest.fixture
def demo():
    command = [sys.executable, "-m", "ems", "demo", "--port", str(free_port()), "--speed", "2"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process, next(found[0] for line in process.stdout if (found := re.search(r"http\S+#token=\w+", line)))
        finally:
            process.terminate()


def test_an_override_moves_the_battery_and_a_lost_connection_shows(page, demo):
    process, url = demo
    page.goto(url)
    expect(page.locator("#link")).to_have_text("Live")
    expect(page.locator(".node.load b")).to_have_text(re.compile(r"\d"))
    expect(page.locator("#totals")).to_contain_text(re.compile(r"Energy used[\d,.]+ kWh"))

    # The demo opens on a surplus beyond its export limit, which only more charging is sure to leave unbent.
    page.get_by_role("radio", name="Charge", exact=True).check()
    page.get_by_label("Power, kW").fill("72")
    page.get_by_label("Duration").select_option("24 hours")
    page.get_by_role("button", name="Start").click()
    expect(page.locator("#override-text")).to_contain_text("Charging")
    expect(page.locator(".node.battery b")).to_have_text("72.0")
    page.get_by_role("button", name="Back to automatic").click()
    expect(page.locator("#override-active")).to_be_hidden()
    expect(page.locator("#events")).to_contain_text(re.compile(r"Override: charge.* 1440 min"))

    page.context.set_offline(True)
    expect(page.get_by_role("alert")).to_have_text("The connection to the gateway is lost.")
    expect(page.get_by_role("button", name="Start")).to_be_disabled()
    page.context.set_offline(False)
    expect(page.locator("#link")).to_have_text("Live")

    process.terminate()
    expect(page.locator("#stale")).to_contain_text(re.compile(r"These values are \d+ s old"))
