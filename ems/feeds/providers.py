"""What to ask each price provider, and when it publishes."""

import re
from collections.abc import Callable
from datetime import UTC, datetime, time, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

from ems.errors import InputError, suggest
from ems.feeds.client import Request, checked_url
from ems.series.table import find_name
from ems.site import Site
from ems.site.feeds import PriceFeed

_MARKET_ZONE = "Europe/Brussels"
_NORD_POOL_CURRENCIES = ("EUR", "NOK", "SEK", "DKK", "PLN", "RON", "BGN")
_TIBBER_QUERY = (
    "{viewer{homes{id appNickname currentSubscription{priceInfo(resolution: QUARTER_HOURLY)"
    "{today{total energy tax currency startsAt} tomorrow{total energy tax currency startsAt}}}}}}"
)
# fmt: off
_BIDDING_ZONES = {
    "AT": "10YAT-APG------L", "BE": "10YBE----------2", "BG": "10YCA-BULGARIA-R", "CH": "10YCH-SWISSGRIDZ",
    "CZ": "10YCZ-CEPS-----N", "DE-LU": "10Y1001A1001A82H", "DK1": "10YDK-1--------W", "DK2": "10YDK-2--------M",
    "EE": "10Y1001A1001A39I", "ES": "10YES-REE------0", "FI": "10YFI-1--------U", "FR": "10YFR-RTE------C",
    "GR": "10YGR-HTSO-----Y", "HR": "10YHR-HEP------M", "HU": "10YHU-MAVIR----U", "IE": "10Y1001A1001A59C",
    "IT-NORD": "10Y1001A1001A73I", "IT-CNOR": "10Y1001A1001A70O", "IT-CSUD": "10Y1001A1001A71M",
    "IT-SUD": "10Y1001A1001A788", "IT-CALA": "10Y1001C--00096J", "IT-SICI": "10Y1001A1001A75E",
    "IT-SARD": "10Y1001A1001A74G", "LT": "10YLT-1001A0008Q", "LV": "10YLV-1001A00074", "NL": "10YNL----------L",
    "NO1": "10YNO-1--------2", "NO2": "10YNO-2--------T", "NO3": "10YNO-3--------J", "NO4": "10YNO-4--------9",
    "NO5": "10Y1001A1001A48H", "PL": "10YPL-AREA-----S", "PT": "10YPT-REN------W", "RO": "10YRO-TEL------P",
    "RS": "10YCS-SERBIATSOV", "SE1": "10Y1001A1001A44P", "SE2": "10Y1001A1001A45N", "SE3": "10Y1001A1001A46L",
    "SE4": "10Y1001A1001A47J", "SI": "10YSI-ELES-----O", "SK": "10YSK-SEPS-----K",
}
# fmt: on


class Auction(NamedTuple):
    """Tomorrow's prices appear from this hour."""

    zone: ZoneInfo
    hour: float

    def day_start(self, now_s: float, days_on: int = 0) -> datetime:
        day = datetime.fromtimestamp(now_s, self.zone).date() + timedelta(days=days_on)
        return datetime.combine(day, time(), self.zone)

    def published_s(self, now_s: float, days_on: int = 0) -> float:
        return (self.day_start(now_s, days_on) + timedelta(hours=self.hour)).timestamp()


def auction_of(feed: PriceFeed, site: Site) -> Auction | None:
    if feed.provider in ("mqtt", "file", "http"):
        return None if feed.publish_hour is None else Auction(site.zone, feed.publish_hour)
    if feed.provider == "octopus":
        return Auction(ZoneInfo("Europe/London"), 16)
    return Auction(ZoneInfo(_MARKET_ZONE), 14 if feed.provider == "awattar" else 13)


def requests_for(feed: PriceFeed, site: Site, now_s: float) -> list[Request]:
    """For today and tomorrow. Raises `InputError` for an unknown area or a secret that is not set."""
    auction = auction_of(feed, site) or Auction(site.zone, 0)
    days = [auction.day_start(now_s, days_on) for days_on in range(3)]
    return _REQUESTS[feed.provider](feed, site, days)


def _url(feed: PriceFeed, usual: str) -> str:
    return checked_url(feed.url.reveal()) if feed.url else usual


def _token(feed: PriceFeed) -> str:
    return feed.token.reveal().strip() if feed.token else ""


def _entsoe(feed: PriceFeed, site: Site, days: list[datetime]) -> list[Request]:
    area, names = str(feed.area), list(_BIDDING_ZONES)
    if not re.fullmatch(r"\d\dY[-\w]{13}", area):
        if not (found := find_name("DE-LU" if area.upper() in ("DE", "LU") else area, names)):
            raise InputError(f"'{area}' is not a bidding zone or an EIC code. {suggest(area, names)}")
        area = _BIDDING_ZONES[names[found[0]]]
    start, end = (f"{day.astimezone(UTC):%Y%m%d%H%M}" for day in (days[0], days[2]))
    query = {"documentType": "A44", "in_Domain": area, "out_Domain": area, "contract_MarketAgreement.type": "A01"}
    query |= {"periodStart": start, "periodEnd": end, "securityToken": _token(feed)}
    return [Request(_url(feed, "https://web-api.tp.entsoe.eu/api"), query)]


def _nord_pool(feed: PriceFeed, site: Site, days: list[datetime]) -> list[Request]:
    area = str(feed.area).upper()
    quoted = ("GBP",) if area == "UK" else _NORD_POOL_CURRENCIES
    currency = feed.currency or (site.currency if site.currency in quoted else "EUR")
    query = {"market": "N2EX_DayAhead" if area == "UK" else "DayAhead", "deliveryArea": area, "currency": currency}
    url = _url(feed, "https://dataportal-api.nordpoolgroup.com/api/DayAheadPrices")
    return [Request(url, query | {"date": day.date().isoformat()}) for day in days[:2]]


def _awattar(feed: PriceFeed, site: Site, days: list[datetime]) -> list[Request]:
    start, end = (f"{day.timestamp():.0f}000" for day in (days[0], days[2]))
    url = _url(feed, f"https://api.awattar.{str(feed.area).lower()}/v1/marketdata")
    return [Request(url, {"start": start, "end": end})]


def _tibber(feed: PriceFeed, site: Site, days: list[datetime]) -> list[Request]:
    url = _url(feed, "https://api.tibber.com/v1-beta/gql")
    return [Request(url, headers={"Authorization": f"Bearer {_token(feed)}"}, body={"query": _TIBBER_QUERY})]


def _octopus(feed: PriceFeed, site: Site, days: list[datetime]) -> list[Request]:
    product = str(feed.tariff)[len("E-1R-") : -len("-C")]
    usual = f"https://api.octopus.energy/v1/products/{product}/electricity-tariffs/{feed.tariff}/standard-unit-rates/"
    start, end = (f"{day.astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}" for day in (days[0], days[2]))
    # Two days are up to 98 rates; one page holds them all.
    return [Request(_url(feed, usual), {"period_from": start, "period_to": end, "page_size": "1500"})]


def _http(feed: PriceFeed, site: Site, days: list[datetime]) -> list[Request]:
    url = _url(feed, "").replace("{today}", f"{days[0]:%Y-%m-%d}").replace("{tomorrow}", f"{days[1]:%Y-%m-%d}")
    headers = {name: value.reveal().strip() for name, value in feed.headers.items()}
    return [Request(url, headers=headers | ({"Authorization": f"Bearer {_token(feed)}"} if feed.token else {}))]


_REQUESTS: dict[str, Callable[[PriceFeed, Site, list[datetime]], list[Request]]] = {
    "entsoe": _entsoe,
    "nord-pool": _nord_pool,
    "awattar": _awattar,
    "tibber": _tibber,
    "octopus": _octopus,
    "http": _http,
}
