"""Each client against a server on loopback that answers as its provider does."""

import asyncio
import json
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer

from ems.errors import InputError
from ems.feeds import Feeds, client
from ems.mqtt import MqttConnection
from ems.site import load_site
from tests.series import samples
from tests.servers import free_port, mosquitto, until
from tests.support import write_site

TODAY = datetime(2027, 10, 29, 22, tzinfo=UTC)
"""Midnight in Berlin, before a day of 25 hours."""
TODAY_S = int(TODAY.timestamp())
TOKEN = "s3cret-t0ken"


def rows(first_hour, hours, minutes=60):
    """Each price, per MWh, is the hour since `TODAY` less ten."""
    starts = [first_hour * 60 + n * minutes for n in range(hours * 60 // minutes)]
    return [(TODAY + timedelta(minutes=m), TODAY + timedelta(minutes=m + minutes), m / 60 - 10) for m in starts]


class Rig:
    """A provider, a clock, and the feeds of a site that asks it."""

    def __init__(self, folder):
        self.folder, self.hour, self.asked, self.answer = folder, 10, [], None

    async def handle(self, request):
        self.asked.append({"query": dict(request.query), "headers": request.headers, "body": await request.text()})
        answer = self.answer(request) if callable(self.answer) else self.answer
        answer = await answer if asyncio.iscoroutine(answer) else answer
        return web.Response(text=answer) if isinstance(answer, str) else answer

    def feeds(self, feed=None, **sections):
        if feed is not None:
            address = {} if feed["provider"] in ("mqtt", "file") else {"url": self.url}
            sections["grid"] = {"import_limit_kw": 9, "buy": {"feed": address | feed}, "sell": {"feed": address | feed}}
        site = load_site(write_site(self.folder, timezone="Europe/Berlin", **sections))
        return Feeds(site, self.folder / "state", lambda: TODAY_S + self.hour * 3600)


def per_mwh(feeds, *hours, step_s=0):
    return feeds.spot_per_kwh("buy", (TODAY_S + np.array(hours) * 3600).astype(np.int64), step_s) * 1000


def approx(*values):
    return pytest.approx(values, nan_ok=True)


@pytest.fixture
async def rig(tmp_path, monkeypatch):
    monkeypatch.setenv("FEED_TOKEN", TOKEN)
    rig, app = Rig(tmp_path), web.Application()
    app.router.add_route("*", "/{path:.*}", rig.handle)
    async with TestServer(app, host="127.0.0.1") as server:
        rig.url = str(server.make_url("/api"))
        yield rig


ENTSOE = {"provider": "entsoe", "area": "de_lu", "token": "${FEED_TOKEN}"}
AWATTAR = {"provider": "awattar", "area": "at"}
PROVIDERS = {
    "entsoe": (
        ENTSOE,
        samples.entsoe((TODAY, 60, [(n + 1, n - 10) for n in range(24)], 24)),
        {"documentType": "A44", "in_Domain": "10Y1001A1001A82H", "out_Domain": "10Y1001A1001A82H"}
        | {"periodStart": "202710292200", "periodEnd": "202710312300", "securityToken": TOKEN},
    ),
    "nord-pool": (
        {"provider": "nord-pool", "area": "no3"},
        lambda request: (
            samples.nord_pool(rows(0, 24)) if request.query["date"] < "2027-10-31" else web.Response(status=204)
        ),
        {"date": "2027-10-30", "market": "DayAhead", "deliveryArea": "NO3", "currency": "EUR"},
    ),
    "awattar": (AWATTAR, samples.awattar(rows(0, 24)), {"start": f"{TODAY_S}000", "end": f"{TODAY_S + 49 * 3600}000"}),
    "tibber": ({"provider": "tibber", "token": "${FEED_TOKEN}", "home": "b"}, samples.tibber(rows(0, 24), "ab"), {}),
    "octopus": (
        {"provider": "octopus", "tariff": "E-1R-AGILE-24-10-01-C"},
        samples.octopus(rows(0, 24)),
        {"period_from": "2027-10-29T23:00:00Z", "period_to": "2027-11-01T00:00:00Z"},
    ),
    "http": (
        {"provider": "http", "token": "${FEED_TOKEN}", "path": "a.b", "unit": "ct/kWh", "column": "cost"},
        json.dumps(
            {"a": {"b": [{"from": start.isoformat(), "cost": v / 10, "rank": 1} for start, _, v in rows(0, 24)]}}
        ),
        {},
    ),
}


@pytest.mark.parametrize("name", PROVIDERS)
async def test_a_provider_is_asked_as_it_documents_and_tomorrow_is_unknown_not_free(rig, name):
    feed, rig.answer, query = PROVIDERS[name]
    feeds = rig.feeds(feed)
    await feeds.refresh()
    assert feeds.problems() == {}
    assert per_mwh(feeds, -0.01, 0, 10.5, 23.99, 24) == approx(np.nan, -10, 0, 13, np.nan)
    assert feeds.next_change_s(TODAY_S + 10.5 * 3600) == TODAY_S + 11 * 3600
    assert len(rig.asked) == (2 if name == "nord-pool" else 1)
    assert rig.asked[0]["query"].items() >= query.items()
    assert rig.asked[0]["headers"]["User-Agent"].startswith("electrical-hub/")
    assert (rig.asked[0]["headers"].get("Authorization") == f"Bearer {TOKEN}") == (name in ("tibber", "http"))
    assert ("priceInfo(resolution: QUARTER_HOURLY)" in rig.asked[0]["body"]) == (name == "tibber")


async def test_tomorrow_is_sought_until_it_comes_in_quarters_and_with_25_hours(rig):
    rig.answer = lambda _: samples.awattar(rows(0, 24) + (rows(24, 25, 15) if rig.hour >= 14.5 else []))
    feeds, asked_at = rig.feeds(AWATTAR), []
    while rig.hour < 30:
        asked_at.append(round(rig.hour, 2))
        await feeds.refresh()
        rig.hour = (feeds.due_s() - TODAY_S) / 3600 + 1e-6
    assert asked_at == [10, 14, 14.33, 14.67]
    assert rig.hour == pytest.approx(24 + 15)
    assert per_mwh(feeds, 26.25, 27.25, 48.9, 49) == approx(16.25, 17.25, 38.75, np.nan)
    assert per_mwh(feeds, 23.5, 48.5, step_s=3600) == approx((13 * 2 + 14 + 14.25) / 4, np.nan)


async def test_the_local_auction_stands_in_only_until_the_coupled_market_is_published(rig, caplog):
    tomorrow, tag = TODAY + timedelta(days=1), "classificationSequence_AttributeInstanceComponent.position"
    curves = [(TODAY, 60, [(1, 10)], 24), (tomorrow, 60, [(1, 99)], 25, f"<{tag}>2</{tag}>")]
    rig.answer, rig.hour = lambda _: samples.entsoe(*curves), 13.0
    feeds = rig.feeds(ENTSOE)
    await feeds.refresh()
    assert (per_mwh(feeds, 30), feeds.due_s() - TODAY_S) == (approx(99), 13 * 3600 + 20 * 60)
    assert "local auction" in caplog.text
    curves.append((tomorrow, 60, [(1, 20)], 25))
    rig.hour = 13.5
    await feeds.refresh()
    assert (per_mwh(feeds, 30), feeds.due_s() - TODAY_S) == (approx(20), (24 + 14) * 3600)


async def test_nord_pool_is_asked_for_british_prices_in_pounds(rig):
    rig.answer = samples.nord_pool(rows(0, 24))
    await rig.feeds({"provider": "nord-pool", "area": "uk"}, currency="GBP").refresh()
    assert rig.asked[0]["query"].items() >= {"market": "N2EX_DayAhead", "currency": "GBP"}.items()


async def never(_):
    await asyncio.sleep(3600)


async def endless(request):
    reply = web.StreamResponse()
    await reply.prepare(request)
    while True:
        await reply.write(b" " * 2**20)


def refusing(status, text="", **headers):
    return lambda _: web.Response(status=status, text=text, headers=headers)


@pytest.mark.parametrize(
    ("answer", "words", "retry_minutes"),
    [
        (refusing(401, f"<Reason><text>Bad token {TOKEN}</text></Reason>"), "401 (Bad token ***). Check the token", 60),
        (refusing(400, '{"errors":[{"message":"no","extensions":{"code":"UNAUTHENTICATED"}}]}'), "Check the token", 60),
        (refusing(404, '{"detail":"Not found."}'), "404 (Not found.)", 1),
        (refusing(429), "too often", 10),
        (refusing(429, **{"Retry-After": "1200"}), "too often", 20),
        (refusing(503, **{"Retry-After": "Sat, 30 Oct 2027 11:30:00 GMT"}), "503", 30),
        (refusing(302, Location="/elsewhere"), "Redirects are not followed", 60),
        ("<html>Maintenance", "web page", 1),
        ('{"errors":[{"message":"invalid token"}]}', "invalid token", 1),
        (PROVIDERS["entsoe"][1][:200], "damaged", 1),
        (endless, "limit of 4 MiB", 1),
        (never, "did not answer", 1),
    ],
)
async def test_a_failure_keeps_the_prices_and_is_tried_again(rig, caplog, monkeypatch, answer, words, retry_minutes):
    rig.answer = PROVIDERS["entsoe"][1]
    feeds = rig.feeds(ENTSOE)
    await feeds.refresh()
    rig.hour, rig.answer = 13, answer
    with monkeypatch.context() as patch:
        patch.setattr(client, "DEADLINE_SECONDS", 0.05 if answer is never else 60)
        await feeds.refresh()
    (problem,) = feeds.problems().values()
    assert words in problem
    assert "known until 2027-10-31 00:00" in problem
    assert TOKEN not in problem + caplog.text
    assert per_mwh(feeds, 13) == approx(3)
    assert feeds.due_s() == TODAY_S + 13 * 3600 + retry_minutes * 60
    rig.hour, rig.answer = 14, PROVIDERS["entsoe"][1]
    await feeds.refresh()
    assert feeds.problems() == {}


@pytest.mark.parametrize("status", [200, 400])
async def test_a_day_without_prices_stays_within_a_hundred_requests(rig, status):
    rig.answer = refusing(status, "<Acknowledgement_MarketDocument><text>No matching data found</text>")
    feeds = rig.feeds(ENTSOE)
    while rig.hour < 34:
        await feeds.refresh()
        rig.hour = (feeds.due_s() - TODAY_S) / 3600 + 1e-6
    assert "no price for the present" in feeds.problems()["buy prices"]
    assert 24 < len(rig.asked) < 100


async def test_prices_outlast_a_restart_without_network_but_not_a_change_of_area(rig):
    _, rig.answer, _ = PROVIDERS["entsoe"]
    await rig.feeds(ENTSOE).refresh()
    assert per_mwh(rig.feeds(ENTSOE), 12) == approx(2)
    assert per_mwh(rig.feeds(ENTSOE | {"area": "FR"}), 12) == approx(np.nan)
    (cache,) = (rig.folder / "state/feeds").iterdir()
    assert TOKEN not in cache.read_text()
    cache.write_text(cache.read_text()[:50])
    assert per_mwh(rig.feeds(ENTSOE), 12) == approx(np.nan)


async def test_a_closed_port_is_a_problem_and_a_clock_set_back_asks_again(rig):
    feeds = rig.feeds(AWATTAR | {"url": f"http://127.0.0.1:{free_port()}/?key={TOKEN}"})
    await feeds.refresh()
    assert "127.0.0.1 cannot be reached" in feeds.problems()["buy prices"]
    rig.hour -= 1000
    await feeds.refresh()
    assert feeds.due_s() == TODAY_S + rig.hour * 3600 + 120


async def test_a_file_is_read_again_and_its_corrections_replace_only_their_hours(rig):
    feeds, path = rig.feeds({"provider": "file", "file": "p.json"}), rig.folder / "p.json"
    await feeds.refresh()
    assert "no such file" in feeds.problems()["buy prices"]
    for rig.hour, listed in ((11, rows(0, 24)), (12, rows(12, 1, 15)[1:3]), (12.5, rows(12, 1, 15)[1:3])):
        path.write_text(samples.awattar(listed))
        await feeds.refresh()
    assert per_mwh(feeds, 12, 12.25, 12.5, 12.75, 13) == approx(2, 2.25, 2.5, 2, 3)
    assert feeds.revision == 2


async def test_an_mqtt_topic_carries_a_list_or_a_bare_price(rig, tmp_path):
    with mosquitto(tmp_path) as broker:
        keys = {"provider": "mqtt", "topic": "price", "valid_minutes": 30}
        feeds = rig.feeds(keys, mqtt={"host": "127.0.0.1", "port": broker.port})
        async with MqttConnection(load_site(tmp_path / "site.yaml").mqtt) as connection:
            feeds.listen(connection)
            running = asyncio.create_task(feeds.run())
            await until(lambda: connection.connected)
            connection.publish("price", "unavailable")
            await until(feeds.problems)
            connection.publish("price", samples.awattar(rows(0, 12)))
            connection.publish("price", "-0.04")
            await until(lambda: feeds.revision == 2 and not feeds.problems())
            running.cancel()
            await asyncio.wait([running])
    assert per_mwh(feeds, 9, 10.4, 10.5, 12) == approx(-1, -40, 0, np.nan)


async def test_a_repeated_bare_price_keeps_holding_without_waking_planners(rig):
    rig.answer = '{"price": 25}'
    feeds = rig.feeds({"provider": "http", "unit": "ct/kWh", "refresh_minutes": 5})
    for minute in range(0, 120, 5):
        rig.hour = 10 + minute / 60 + 1e-6
        await feeds.refresh()
        assert per_mwh(feeds, rig.hour + 0.4) == approx(250)
    assert (len(rig.asked), feeds.revision) == (24, 4)


async def test_a_pv_forecast(rig):
    # The first is negative, as Open-Meteo's plane irradiance can be at dusk.
    rig.answer = samples.open_meteo([(s, e, v * 500) for s, e, v in rows(9, 4)], "global_tilted_irradiance")
    array = {"tilt_deg": 30, "azimuth_deg": 90, "latitude": 60, "longitude": 10, "noct_c": 32, "losses": 0}
    feeds = rig.feeds(
        pv=[{"name": "roof", "rated_kw": 5, "array": array, "forecast": {"provider": "open-meteo", "url": rig.url}}]
    )
    await feeds.refresh()
    assert rig.asked[0]["query"].items() >= {"tilt": "30", "azimuth": "-90", "timeformat": "unixtime"}.items()
    # At 1,000 W/m2 the cells are at 25 C; 97% of the light passes the glass, and 96% of the power the inverter.
    found = feeds.pv_per_kw("roof", TODAY_S + 3600 * np.array([9, 10, 12, 13]))
    assert found == pytest.approx([0, 0, 0.97 * 0.96, np.nan], abs=0.002, nan_ok=True)


def test_a_recorded_series_is_looked_up_by_time(tmp_path):
    grid = {"import_limit_kw": 9, "buy": {"series": {"column": "price"}}}
    site = write_site(tmp_path, {"price": [0.1, np.nan, -0.3]}, start=TODAY.isoformat(), grid=grid)
    feeds = Feeds(load_site(site), None, lambda: TODAY_S)
    assert per_mwh(feeds, 0.5, 1, 2, 3) == approx(100, np.nan, -300, np.nan)
    assert (feeds.due_s(), feeds.next_change_s(TODAY_S + 3 * 3600)) == (np.inf, np.inf)


@pytest.mark.parametrize(
    ("feed", "message"),
    [
        (ENTSOE | {"area": "NO9"}, "not a bidding zone"),
        (ENTSOE | {"token": "${NOT_SET}"}, "NOT_SET"),
        ({"provider": "entsoe", "area": "FR"}, "token.*needs this key"),
        (AWATTAR | {"tariff": "E-1R-GO-C"}, "tariff.*does not use"),
        ({"provider": "http", "url": "prices.json"}, "must begin with https"),
        ({"provider": "http", "unit": "kW"}, "not a unit of price"),
        ({"provider": "mqtt", "topic": "a"}, "needs a broker"),
    ],
)
async def test_a_wrong_feed_is_refused_at_the_start(rig, feed, message):
    with pytest.raises(InputError, match=rf"grid\.buy\.feed.*{message}"):
        rig.feeds(feed)


@pytest.mark.parametrize(
    ("answer", "wait_h"),
    [
        (refusing(429, **{"Retry-After": "3600"}), 1),
        (refusing(503, **{"Retry-After": "7200"}), 2),
        (lambda _: samples.entsoe((TODAY + timedelta(days=1), 60, [(1, 20)], 25)), 25),
        (refusing(401), 0),
        (refusing(500), 0),
    ],
)
async def test_a_pause_and_a_good_answer_outlast_a_restart_but_other_failures_do_not(rig, answer, wait_h):
    _, rig.answer, _ = PROVIDERS["entsoe"]
    await rig.feeds(ENTSOE).refresh()
    rig.hour, rig.answer = 13, answer
    await (first := rig.feeds(ENTSOE)).refresh()
    rig.asked.clear()
    if wait_h:
        rig.hour += wait_h - 0.01
        await (restarted := rig.feeds(ENTSOE)).refresh()
        assert not rig.asked and restarted.problems() == first.problems()
    rig.hour = 13 + wait_h
    await rig.feeds(ENTSOE).refresh()
    assert len(rig.asked) == 1


@pytest.mark.parametrize(
    ("folder", "damage"),
    [
        ("feeds", {"start_s": [], "end_s": [], "values": []}),
        ("feeds", {"start_s": [0], "end_s": [9e14], "values": [1]}),
        ("feed-schedules", {"due_s": 9e9}),
        ("feed-schedules", {"problem": 7}),
        ("feed-schedules", {"tried_s": None}),
    ],
)
async def test_a_restart_asks_at_once_if_what_it_kept_is_damaged(rig, folder, damage):
    _, rig.answer, _ = PROVIDERS["entsoe"]
    await rig.feeds(ENTSOE).refresh()
    (path,) = (rig.folder / "state" / folder).iterdir()
    path.write_text(json.dumps(json.loads(path.read_text()) | damage))
    rig.answer = refusing(500)
    await (feeds := rig.feeds(ENTSOE)).refresh()
    assert "answered 500" in feeds.problems()["buy prices"]
