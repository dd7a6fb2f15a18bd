"""All of a site's feeds."""

import asyncio
import math
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ems.errors import InputError
from ems.feeds.feed import NOTHING, Feed
from ems.models.period import Floats, Seconds
from ems.models.tariff import Side
from ems.mqtt import Message, MqttConnection
from ems.series import align
from ems.series.series import DAY_S, Series
from ems.site import Site

if TYPE_CHECKING:
    from ems.feeds.forecast import Forecast
    from ems.feeds.prices import Prices
    from ems.models.timeline import Input

_LOOK_SECONDS = 0.5
"""How often `run` reads the clock, which may jump or run fast."""
_REPEATED_S = 3653 * DAY_S


class Feeds:
    """Making one reads files, and raises `InputError` for what the user must mend. After that nothing raises."""

    def __init__(self, site: Site, state_dir: Path | None, now_s: Callable[[], float]) -> None:
        self._site, self._now_s = site, now_s
        self._prices: dict[str, Prices] = {}
        self._recorded: dict[str, Series] = {}
        self._forecasts: dict[str, Forecast] = {}
        self._wake = asyncio.Event()
        if (site.grid and (site.grid.buy.is_spot or site.grid.sell.is_spot)) or any(unit.forecast for unit in site.pv):
            self._open(state_dir)
        self._feeds: list[Feed] = [*dict.fromkeys(self._prices.values()), *self._forecasts.values()]

    def _open(self, state_dir: Path | None) -> None:
        # The readers of every data format come with these, and a gateway without feeds is spared their memory.
        from ems.feeds.forecast import Forecast
        from ems.feeds.prices import Prices
        from ems.models.data_files import DataFiles
        from ems.models.loading import recorded_prices

        site, files = self._site, DataFiles(self._site)
        for side, price in {"buy": site.grid.buy, "sell": site.grid.sell}.items() if site.grid else ():
            if price.feed is not None:
                with files.blaming(f"grid.{side}.feed"):
                    if price.feed.provider == "mqtt" and site.mqtt is None:
                        raise InputError("it needs a broker. Add the section mqtt.")
                    same = next((each for each in self._prices.values() if each.feed == price.feed), None)
                    self._prices[side] = same or Prices(
                        f"{side} prices", price.feed, site, price.spot_factor, state_dir
                    )
            elif price.series is not None:
                self._recorded[side] = _for_look_up(recorded_prices(files, f"grid.{side}", price), int(self._now_s()))
        for unit in site.pv:
            if unit.forecast is not None and unit.array is not None:
                with files.blaming(f"pv.{unit.name}.forecast"):
                    label = f"forecast for {unit.name}"
                    self._forecasts[unit.name] = Forecast(label, unit.forecast, unit.array, state_dir)

    def listen(self, connection: MqttConnection) -> Callable[[], None]:
        """Subscribes the feeds that come over MQTT. Returns how to stop that."""

        def handler(feed: "Prices") -> Callable[[Message], None]:
            def receive(message: Message) -> None:
                feed.receive(message.payload, self._now_s())
                self._wake.set()

            return receive

        feeds = dict.fromkeys(self._prices.values())
        stops = [connection.subscribe(each.feed.topic, handler(each)) for each in feeds if each.feed.topic]

        def stop() -> None:
            for each in stops:
                each()

        return stop

    async def run(self) -> None:
        """Until cancelled. Each feed has its own task, so a silent provider delays no other."""
        async with asyncio.TaskGroup() as tasks:
            for feed in self._feeds:
                tasks.create_task(self._keep_fresh(feed), name=feed.label)
            await asyncio.Event().wait()

    async def _keep_fresh(self, feed: Feed) -> None:
        while True:
            if feed.is_due(self._now_s()):
                await feed.refresh(self._now_s())
            with suppress(TimeoutError):
                async with asyncio.timeout(_LOOK_SECONDS):
                    await self._wake.wait()
                    self._wake.clear()

    async def refresh(self) -> None:
        """In place of `run`, for simulated time: fetches whatever is due."""
        now_s = self._now_s()
        await asyncio.gather(*(feed.refresh(now_s) for feed in self._feeds if feed.is_due(now_s)))

    def due_s(self) -> float:
        """When the next fetch is due."""
        return max(min((feed.due_s for feed in self._feeds), default=math.inf), self._now_s())

    @property
    def revision(self) -> int:
        """Rises whenever new values arrive."""
        return sum(feed.revision for feed in self._feeds)

    def spot_per_kwh(self, side: Side, instants_s: Seconds, step_s: float = 0) -> Floats:
        """At each instant, or the mean over each step. NaN where unknown."""
        return _look_up(self._spot(side), instants_s, step_s)

    def pv_per_kw(self, name: str, instants_s: Seconds, step_s: float = 0) -> Floats:
        return _look_up(self._forecasts[name].series if name in self._forecasts else NOTHING, instants_s, step_s)

    def next_change_s(self, now_s: float) -> float:
        """When the next spot price begins or ends."""
        edges_s = (edges for side in ("buy", "sell") for edges in (self._spot(side).start_s, self._spot(side).end_s))
        later_s = (edges[np.searchsorted(edges, math.floor(now_s), "right") :] for edges in edges_s)
        return min((float(edges[0]) for edges in later_s if len(edges)), default=math.inf)

    def problems(self) -> dict[str, str]:
        """A sentence for each feed whose last fetch failed."""
        now_s, problems = self._now_s(), {}
        for feed in self._feeds:
            if feed.problem is not None:
                until = datetime.fromtimestamp(known_s := feed.known_until_s(now_s), self._site.zone)
                known = f"Values are known until {until:%Y-%m-%d %H:%M}." if known_s > now_s else "None is known now."
                problems[feed.label] = f"The feed of the {feed.label} fails: {feed.problem.rstrip('.')}. {known}"
        return problems

    def _spot(self, side: str) -> Series:
        return self._prices[side].series if side in self._prices else self._recorded.get(side, NOTHING)


def _for_look_up(recorded: "Input", now_s: int) -> Series:
    series = recorded.series
    if not recorded.is_dated:
        series = align.by_calendar(series, now_s - 8 * DAY_S, now_s + _REPEATED_S)
    # A gap that a replay would refuse is only an unknown price to a running site.
    with suppress(InputError):
        series = align.filled(series, int(series.start_s[0]), int(series.end_s[-1]), recorded.fill_s)
    return series.known()


def _look_up(series: Series, instants_s: Seconds, step_s: float) -> Floats:
    """Only the stretch asked for is touched: this runs in every control cycle."""
    if len(instants_s):
        series = align.between(series, int(instants_s.min()), math.ceil(instants_s.max() + step_s) + 1)
    return align.means(series, instants_s, step_s)
