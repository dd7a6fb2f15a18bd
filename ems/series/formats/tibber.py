"""Tibber's answer to a query for `priceInfo` or `priceInfoRange`."""

from typing import Any

from ems.errors import InputError
from ems.series.content import Content
from ems.series.json_tables import table_of_objects
from ems.series.recording import Layout, Recording
from ems.series.timed import read_timed
from ems.series.units import Unit

NAME = "Tibber"


def recognises(content: Content) -> bool:
    return content.has_keys("errors") or (content.has_keys("data") and '"viewer"' in content.text)


def read(content: Content, layout: Layout) -> Recording:
    if errors := content.json.get("errors"):
        raise InputError(f"{content.source}: it holds an error, not prices: {errors[0]['message']!s:.200}")
    viewer = content.json["data"]["viewer"]
    homes = [home for home in viewer.get("homes") or [viewer.get("home")] if home and home.get("currentSubscription")]
    wanted = dict(layout.where).get("home")
    chosen = [home for home in homes if wanted in (None, home.get("id"), home.get("appNickname"))]
    if len(chosen) != 1:
        names = ", ".join(str(home.get("id")) for home in homes) or "none"
        raise InputError(
            f"{content.source}: name one home with a subscription, as where: {{home: ID}}. It has: {names}."
        )
    prices = _prices(chosen[0]["currentSubscription"])
    table = table_of_objects(content.source, prices)
    recording = read_timed(table, Layout(time_column="startsAt", decimal="point"))
    unit = Unit(f"{prices[0].get('currency') or 'currency'!s:.8}/kWh")
    return recording.holding("price", unit).known_as(NAME, "total" if "total" in table.header else None)


def _prices(subscription: dict[str, Any]) -> list[dict[str, Any]]:
    info = subscription.get("priceInfo") or {}
    past = subscription.get("priceInfoRange") or info.get("range") or {}
    listed = [*(past.get("nodes") or ()), *(info.get("today") or ()), *(info.get("tomorrow") or ())]
    return list({price["startsAt"]: price for price in listed}.values())
