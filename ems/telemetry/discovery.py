"""The site's MQTT topics, and its description for Home Assistant."""

import hashlib
import json
import re
from collections.abc import Iterator
from importlib.metadata import version
from typing import Any

from ems.site.model import Site
from ems.site.outputs import Mqtt
from ems.telemetry.commands import override_modes, usual_minutes

Entity = tuple[str, str, bool, dict[str, Any]]
"""Its component, its key, whether this site has it, and its settings."""

_BUTTONS = {
    "charge": "Charge for an hour",
    "discharge": "Discharge for an hour",
    "hold": "Hold for an hour",
    "generator": "Run the generator for an hour",
    "full_charge": "Charge fully",
}


def slug(name: str) -> str:
    """Fit for a topic or an id. A name that loses more than its capitals and spaces gets a suffix to stay unique."""
    plain = "-".join(re.findall(r"[a-z0-9_]+", name.lower()))
    if plain == name.lower().replace(" ", "-"):
        return plain
    return f"{plain[:40] or 'site'}-{hashlib.sha256(name.encode()).hexdigest()[:8]}"


def topic_root(site: Site, settings: Mqtt) -> str:
    return settings.topic or f"ems/{slug(site.name)}"


def announcements(site: Site, settings: Mqtt) -> dict[str, str]:
    """Retained payloads by topic. An empty one withdraws an entity that an earlier site file may have had."""
    root = topic_root(site, settings)
    node = slug(root.replace("/", " "))
    software = {"sw_version": version("electrical-hub")}
    common = {
        "availability_topic": f"{root}/availability",
        "device": {"identifiers": [node], "name": site.name, "model": "electrical-hub", **software},
        "origin": {"name": "electrical-hub", **software},
    }
    # Home Assistant then shows a stalled controller as unavailable, although its connection lives.
    expiry_s = round(3 * max(site.service.log_seconds, site.service.cycle_seconds) + 30)
    reading = {"state_topic": f"{root}/status", "expire_after": expiry_s}
    payloads = {}
    for component, key, present, own in (*_sensors(site), *_buttons(site, settings)):
        link = {"command_topic": f"{root}/command"} if component == "button" else reading
        config = common | link | own | {"unique_id": f"{node}_{key}"}
        payloads[f"{settings.discovery_prefix}/{component}/{node}/{key}/config"] = json.dumps(config) if present else ""
    return payloads


def _sensors(site: Site) -> Iterator[Entity]:
    grid, battery = site.grid is not None, bool(site.batteries)
    renewable, generator = bool(site.renewables), bool(site.generators)
    power = {"device_class": "power", "unit_of_measurement": "kW", "state_class": "measurement"}
    energy = {"device_class": "energy", "unit_of_measurement": "kWh", "state_class": "total_increasing"}
    price = {"unit_of_measurement": f"{site.currency}/kWh", "state_class": "measurement"}
    level = {"device_class": "battery", "unit_of_measurement": "%", "state_class": "measurement"}
    percent = {"value_template": "{{ none if value_json.soc is none else (value_json.soc * 100) | round(1) }}"}
    rows: tuple[tuple[str, str, bool, dict[str, str]], ...] = (
        ("load_kw", "Load", True, power),
        ("renewable_kw", "Renewable power", renewable, power),
        ("generator_kw", "Generator power", generator, power),
        ("battery_kw", "Battery power", battery, power),
        ("grid_kw", "Grid power", grid, power),
        ("soc", "Charge level", battery, level | percent),
        ("buy_per_kwh", "Buy price", grid, price),
        ("sell_per_kwh", "Sell price", grid, price),
        ("load_kwh", "Energy used", True, energy),
        ("renewable_kwh", "Renewable energy", renewable, energy),
        ("generator_kwh", "Generator energy", generator, energy),
        ("charge_kwh", "Energy charged", battery, energy),
        ("discharge_kwh", "Energy discharged", battery, energy),
        ("import_kwh", "Energy imported", grid, energy),
        ("export_kwh", "Energy exported", grid, energy),
        ("state", "State", True, {}),
        ("reason", "Reason", True, {"value_template": "{{ value_json.reason[:255] }}"}),
    )
    for key, name, present, own in rows:
        yield "sensor", key, present, {"name": name, "value_template": f"{{{{ value_json.{key} }}}}"} | own
    alarmed = "{{ 'ON' if value_json.alarms else 'OFF' }}"
    yield "binary_sensor", "alarm", True, {"name": "Alarm", "device_class": "problem", "value_template": alarmed}


def _buttons(site: Site, settings: Mqtt) -> Iterator[Entity]:
    for mode, label in _BUTTONS.items():
        own = {"name": label, "payload_press": json.dumps({"mode": mode, "minutes": usual_minutes(mode)})}
        yield "button", mode, settings.commands and mode in override_modes(site), own
    yield "button", "resume", settings.commands, {"name": "Back to automatic", "payload_press": "resume"}
