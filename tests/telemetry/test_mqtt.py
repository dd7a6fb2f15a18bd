import json
import re
from contextlib import asynccontextmanager

import pytest

from ems.mqtt import MqttConnection
from ems.site.devices import Broker
from ems.telemetry.discovery import slug
from tests.servers import mosquitto, until
from tests.telemetry.support import AWKWARD, Listener, status_at, telemetry_in


@pytest.fixture
def broker(tmp_path):
    with mosquitto(tmp_path) as running:
        yield running


@asynccontextmanager
async def watching(broker):
    """Yields a connection, and the latest payload of each topic."""
    seen = {}
    async with MqttConnection(Broker(port=broker.port)) as connection:
        connection.subscribe("#", lambda message: seen.update({message.topic: message.payload.decode()}))
        await connection.first_attempt()
        yield connection, seen


async def test_home_assistant_finds_the_site_and_its_readings(tmp_path, broker):
    root = f"ems/{slug(AWKWARD)}"
    async with watching(broker) as (_, seen):
        async with telemetry_in(tmp_path, name=AWKWARD, mqtt={"port": broker.port}, generators=[]) as telemetry:
            await until(lambda: seen.get(f"{root}/availability") == "online")
            telemetry.publish(status_at(0))
            telemetry.publish(status_at(3600, soc=None))
            await until(lambda: '"import_kwh":15.0' in seen.get(f"{root}/status", ""))
        await until(lambda: seen[f"{root}/availability"] == "offline")
    status = json.loads(seen[f"{root}/status"])
    assert (status["load_kw"], status["soc"]) == (30, None)
    async with watching(broker) as (connection, retained):
        await connection.round_trip()
    configs = {topic: json.loads(text) for topic, text in retained.items() if topic.startswith("homeassistant/")}
    assert len({config["unique_id"] for config in configs.values()}) == len(configs) == 16
    assert f"{root}/status" not in retained
    for topic, config in configs.items():
        assert re.fullmatch(r"homeassistant/(binary_)?sensor/[a-zA-Z0-9_-]+/[a-zA-Z0-9_-]+/config", topic)
        assert config["device"]["name"] == AWKWARD
        assert (config["state_topic"], config["availability_topic"]) == (f"{root}/status", f"{root}/availability")
        assert re.search(r"value_json\.(\w+)", config["value_template"])[1] in status


def test_names_that_differ_get_topics_that_differ():
    assert slug("North farm") == "north-farm"
    assert len({slug(name) for name in ("a b", "a/b", "a+b", "a#b", "Ø", "Å", "a  b")}) == 7


async def test_it_returns_after_the_broker_does(tmp_path, broker):
    async with telemetry_in(tmp_path, mqtt={"port": broker.port, "topic": "farm"}) as telemetry:
        broker.stop()
        await until(lambda: "mqtt_output" in telemetry.problems())
        telemetry.publish(status_at(0))
        broker.start()
        async with watching(broker) as (_, seen):
            await until(lambda: seen.get("farm/availability") == "online")
        assert telemetry.problems() == {}


async def test_commands_are_off_by_default(tmp_path, broker):
    controls = Listener()
    async with (
        watching(broker) as (connection, seen),
        telemetry_in(tmp_path, controls, mqtt={"port": broker.port}) as telemetry,
    ):
        await until(lambda: "ems/site/availability" in seen)
        telemetry.publish(status_at(0))
        connection.publish("ems/site/command", '{"mode": "charge"}')
        await connection.round_trip()
        telemetry.publish(status_at(10, load_kw=77.0))
        await until(lambda: "77.0" in seen.get("ems/site/status", ""))
    assert controls.calls == []
    assert not any(text for topic, text in seen.items() if "/button/" in topic)


async def test_a_retained_command_is_never_obeyed(tmp_path, broker):
    controls = Listener()
    async with watching(broker) as (connection, seen):

        async def reply_to(command, retain=False):
            connection.publish("ems/site/command", command, retain=retain)
            return json.loads(await until(lambda: seen.pop("ems/site/reply", None)))

        connection.publish("ems/site/command", '{"mode": "generator"}', retain=True)
        await connection.round_trip()
        async with telemetry_in(tmp_path, controls, mqtt={"port": broker.port, "commands": True}) as telemetry:
            telemetry.publish(status_at(0))
            await until(lambda: "ems/site/availability" in seen)
            assert "retained" in (await reply_to('{"mode": "discharge"}', retain=True))["error"]
            assert "mode" in (await reply_to('{"mode": "explode"}'))["error"]
            assert "Invalid JSON" in (await reply_to(b"charge"))["error"]
            assert controls.calls == []
            for button in ("charge", "resume"):
                config = json.loads(seen[f"homeassistant/button/ems-site/{button}/config"])
                assert "done" in await reply_to(config["payload_press"])
    assert controls.calls == [("set_override", "charge", None, 3600), ("clear_override",)]
