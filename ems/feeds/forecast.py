"""A PV forecast from Open-Meteo's irradiance in the array's plane. It needs no pvlib."""

import asyncio
from pathlib import Path

from ems.feeds.client import FeedError, Request, checked_url, fetch
from ems.feeds.feed import Feed
from ems.models.pv import output_from_weather
from ems.series.content import Content
from ems.series.reading import read_content
from ems.series.recording import Layout
from ems.series.series import HOUR_S, Series
from ems.site.feeds import PvForecast
from ems.site.generation import PvArray
from ems.site.sources import Weather

_PLANE = "global_tilted_irradiance"


class Forecast(Feed):
    def __init__(self, label: str, forecast: PvForecast, array: PvArray, folder: Path | None) -> None:
        # The forecast's own error is far above what separates the electrical models.
        self._array = array.model_copy(update={"weather": Weather(poa=_PLANE), "model": "pvwatts", "module": None})
        query = {
            "latitude": f"{array.latitude}",
            "longitude": f"{array.longitude}",
            "tilt": f"{array.tilt_deg:g}",
            "azimuth": f"{array.facing_deg(array.latitude or 0) - 180:g}",  # Open-Meteo counts from south
            "hourly": f"{_PLANE},temperature_2m,wind_speed_10m",
            "forecast_days": "4",
            "past_days": "1",
            "timeformat": "unixtime",
        }
        host = "customer-api" if forecast.token else "api"
        url = checked_url(forecast.url.reveal()) if forecast.url else f"https://{host}.open-meteo.com/v1/forecast"
        self._request = Request(url, query | ({"apikey": forecast.token.reveal()} if forecast.token else {}))
        super().__init__(label, self._array.model_dump(), (forecast.token, forecast.url), folder)

    async def fetch(self, now_s: float) -> None:
        if (reply := await fetch(self._request, now_s)) is not None:
            await self.keep(await asyncio.to_thread(self._parse, reply), now_s)
        if self.known_until_s(now_s) <= now_s:
            raise FeedError("it has no forecast for the present. Check this machine's date.")

    def _parse(self, reply: bytes) -> Series:
        recording = read_content(Content(reply, "the reply"), Layout(site_timezone="UTC"))
        return output_from_weather(self._array, recording)

    def next_s(self, now_s: float) -> float:
        return now_s + HOUR_S
