"""How long the page takes to show a year of history, beside a day of it. Needs Chromium."""

import argparse
import asyncio
import statistics
import tempfile
import time
from pathlib import Path

from benchmarks.recorded import NO_CONTROLS, site_in, statuses
from ems.api import simulate, with_values
from ems.telemetry.sink import Telemetry
from ems.web.server import serve
from tests.browser import chromium

REPEATS = 5
_CHOOSE = """async (range) => {
  const began = performance.now();
  document.querySelector(`#ranges [value=${range}]`).click();
  while (document.getElementById("history").dataset.range !== range) await new Promise(requestAnimationFrame);
  await new Promise(requestAnimationFrame);
  return performance.now() - began;
}"""


def page_times_ms(url: str) -> dict[str, float]:
    times_ms: dict[str, list[float]] = {"cold": [], "year": [], "day": []}
    with chromium() as browser:
        for _ in range(REPEATS):
            with browser.new_context() as context:
                page = context.new_page()
                page.goto(url, wait_until="commit")
                page.wait_for_selector("#history[data-range=day]")
                times_ms["cold"].append(page.evaluate("performance.now()"))
                for name in ("year", "day"):
                    times_ms[name].append(page.evaluate(_CHOOSE, name))
    return {name: statistics.median(each) for name, each in times_ms.items()}


async def measure(folder: Path, path: Path | None) -> None:
    site = with_values(site_in(folder, path), {"influxdb": None, "mqtt": None, "web": None})
    year = list(statuses(simulate(site), 3600, 365))
    async with Telemetry(site, folder, NO_CONTROLS) as telemetry, serve(telemetry, 0) as url:
        began_s = time.process_time()
        for count, status in enumerate(year):
            telemetry.publish(status)
            if count % 100 == 0:
                await telemetry.flush()
        await telemetry.flush()
        print(f"recording {len(year):,} hours: {time.process_time() - began_s:.1f} s of CPU")
        times_ms = await asyncio.to_thread(page_times_ms, url)
    print(f"the store: {telemetry.history.path.stat().st_size / 1e6:.1f} MB")
    print(f"opening the page with an empty cache, until its charts are drawn: {times_ms['cold']:.0f} ms")
    print(f"showing a day: {times_ms['day']:.0f} ms")
    print(f"showing a year: {times_ms['year']:.0f} ms (target: 1000), {times_ms['year'] / times_ms['day']:.1f} x a day")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("site", type=Path, nargs="?")
    with tempfile.TemporaryDirectory() as temporary:
        asyncio.run(measure(Path(temporary), parser.parse_args().site))
