"""MQTT devices and the shared connection, against Mosquitto."""

import asyncio
import json
import subprocess
from contextlib import asynccontextmanager
from datetime import UTC

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ems.devices.payloads import Unusable, command_payload, parse_reading
from ems.errors import InputError
from ems.mqtt import Message, MqttConnection
from ems.site.devices import Broker, MqttCommand, MqttReading
from tests.devices.rig import NOON, Machine, rig, site_of
from tests.servers import mosquitto, until
from tests.support import program


@asynccontextmanager
async def peer(broker, **keys):
    async with MqttConnection(Broker(port=broker.port), **keys) as connection:
        assert await connection.first_attempt()
        yield connection


async def send(connection, topic, payload, retain=False):
    assert connection.publish(topic, payload, retain=retain, qos=1)
    await connection.flush()


def meter(folder, broker, device=None, **keys):
    return site_of(
        folder, mqtt={"port": broker.port}, grid={"mqtt": {"power_kw": {"topic": "m", **keys}}} | (device or {})
    )


async def test_a_retained_value_does_not_count_and_a_live_one_expires(tmp_path, broker):
    async with peer(broker) as source:
        await send(source, "m", "-6", retain=True)
        async with rig(meter(tmp_path, broker, max_age_seconds=5)) as bench:
            assert (await bench.cycle())["grid"].get("power_kw") is None
            assert "retained" in (await bench.cycle(seconds=5))["grid"].problems["offline"]
            await send(source, "m", "2.5", retain=True)
            await bench.devices.poll()
            state = (await bench.cycle(seconds=5))["grid"]
            assert (state.readings, state.problems) == ({"power_kw": (2.5, 5)}, {})
            assert not (await bench.cycle())["grid"].online


@pytest.mark.parametrize(
    ("stamp", "age"),
    [
        (NOON - 3, 3),
        ((NOON - 3) * 1000, 3),
        ("2027-01-15T12:59:57+01:00", 3),
        ("2027-01-15T11:59:57", 3),
        (NOON - 86400, None),
        (NOON + 86400, None),
    ],
)
async def test_a_retained_value_counts_by_its_own_timestamp(tmp_path, broker, stamp, age):
    async with peer(broker) as source:
        await send(source, "m", json.dumps({"w": -6000, "t": stamp}), retain=True)
        async with rig(meter(tmp_path, broker, json_key="w", scale=0.001, timestamp_key="t")) as bench:
            assert (await bench.cycle(seconds=0))["grid"].readings == ({"power_kw": (-6, age)} if age else {})


async def test_a_value_sent_on_change_stands_until_the_device_goes(tmp_path, broker):
    async with peer(broker, will=Message("there", b"offline", True)) as source:
        await send(source, "m", "4", retain=True)
        await send(source, "there", "Online", retain=True)
        async with rig(meter(tmp_path, broker, {"availability": {"topic": "there"}}, on_change=True)) as bench:
            assert (await bench.cycle(seconds=3600))["grid"].get("power_kw") == 4
            await source.__aexit__()
            state = (await bench.cycle())["grid"]
    assert state.get("power_kw") is None
    assert "announced" in state.problems["offline"]


async def test_unusable_payloads_are_counted_and_never_become_a_reading(tmp_path, broker):
    site = site_of(tmp_path, mqtt={"port": broker.port}, battery={"mqtt": {"soc": {"topic": "m", "scale": 0.01}}})
    bad = ["nan", "null", "unavailable", "", "-700", "inf", "1e999", "12,5", "true", "{}", b"\xff\xfe", "9" * 70000]
    async with peer(broker) as source, rig(site) as bench:
        for payload in ("55", *bad):
            await send(source, "m", payload)
        state = (await bench.cycle())["battery"]
        assert (state.get("soc"), state.errors) == (0.55, len(bad))
        state = (await bench.cycle(seconds=11))["battery"]
        assert (state.get("soc"), list(state.problems)) == (None, ["implausible"])
        await send(source, "m", ' "60"\r\n')
        assert (await bench.cycle())["battery"].get("soc") == 0.6


async def test_readings_and_commands_resume_after_the_broker_restarts(tmp_path, broker):
    device = {"mqtt": {"power_kw": {"topic": "w", "json_key": "a.b"}}, "commands": {"limit_kw": {"topic": "w/set"}}}
    machine = Machine(power_kw=2)
    async with rig(site_of(tmp_path, mqtt={"port": broker.port}, wind=device), wind=machine) as bench:
        await bench.cycle(("wind", "limit_kw", 5))
        broker.stop(kill=True)
        await until(lambda: bench.connection.problem and bench.servers.mqtt.problem)
        state = (await bench.cycle(("wind", "limit_kw", 1), seconds=40))["wind"]
        assert (state.online, state.usable) == (False, set())
        assert "broker" in state.problems["offline"]
        await asyncio.to_thread(broker.start)
        await until(lambda: bench.connection.connected and bench.servers.mqtt.connected)
        await bench.connection.flush()
        machine.values["power_kw"] = 3
        state = (await bench.cycle(("wind", "limit_kw", 5)))["wind"]
    assert (state.get("power_kw"), state.problems) == (3, {})
    assert machine.log == [("limit_kw", 5), ("limit_kw", 5)]  # what was asked meanwhile is not replayed


async def test_commands_are_repeated_for_a_watchdog_not_retained_and_withheld_from_a_locked_set(tmp_path, broker):
    device = {
        "mqtt": {"locked": {"topic": "g/mode", "one_of": ["manual", "stop"]}},
        "commands": {
            "run": {
                "topic": "g/set",
                "json_key": "run",
                "payload_on": "true",
                "payload_off": "false",
                "watchdog_seconds": 9,
            }
        },
    }
    machine = Machine(locked=0)
    async with rig(site_of(tmp_path, mqtt={"port": broker.port}, generator=device), generator=machine) as bench:
        for _ in range(12):
            await bench.cycle(("generator", "run", 1))
        assert machine.log == [("run", 1)] * 4
        async with peer(broker) as latecomer:
            heard = []
            latecomer.subscribe("g/+", heard.append)
            await latecomer.round_trip()
            assert heard == []
        machine.values["locked"] = 1
        for _ in range(10):
            state = (await bench.cycle(("generator", "run", 1)))["generator"]
    assert (state.locked, machine.log[4:]) == (True, [("run", None)])


@pytest.mark.parametrize(
    ("control", "keys", "value", "payload"),
    [
        ("power_kw", {}, -0.0001, "0.000"),
        ("power_kw", {"scale": -0.001, "decimals": 0}, 2.5, "-2500"),
        ("limit_kw", {"json_key": 'set.p"', "decimals": 1}, 2.5, '{"set": {"p\\"": 2.5}}'),
        ("on", {}, 0, "OFF"),
        ("on", {"json_key": "state"}, 1, '{"state": "ON"}'),
        ("run", {"json_key": "run", "payload_on": 1}, 1, '{"run": 1}'),
        ("run", {"payload_on": True}, 1, "true"),
    ],
)
def test_command_payloads(control, keys, value, payload):
    assert command_payload(control, MqttCommand(topic="t", **keys), value) == payload


@pytest.mark.parametrize(
    ("key", "payload"),
    [("em:0.act.power", '{"em:0": {"act.power": "7"}}'), ("p.1", '{"p": [1, 7]}'), ("a.b", '{"a": 1, "a.b": 7}')],
)
def test_json_keys(key, payload):
    assert parse_reading("power_kw", MqttReading(topic="t", json_key=key), payload.encode(), UTC) == (7, None)


@given(
    st.binary()
    | st.recursive(
        st.none() | st.floats() | st.text("0123456789-:T.eZ+ n"),
        lambda inner: st.dictionaries(st.sampled_from("at"), inner),
    ).map(lambda data: json.dumps(data).encode())
)
def test_any_payload_gives_a_finite_number_or_is_refused(payload):
    try:
        value, stamp = parse_reading("power_kw", MqttReading(topic="t", json_key="a", timestamp_key="t"), payload, UTC)
    except (Unusable, KeyError):
        return
    json.dumps([value, stamp], allow_nan=False)


async def test_credentials_and_tls(tmp_path, monkeypatch, caplog):
    key, certificate = tmp_path / "key.pem", tmp_path / "cert.pem"
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN=hub"
    request += " -addext subjectAltName=IP:127.0.0.1"
    command = [program("openssl"), *request.split(), "-keyout", key, "-out", certificate]
    await asyncio.to_thread(subprocess.run, command, check=True, capture_output=True)
    settings = f"cafile {certificate}\ncertfile {certificate}\nkeyfile {key}\nrequire_certificate true"
    tls = {"ca_file": certificate, "cert_file": certificate, "key_file": key}
    monkeypatch.setenv("BROKER_PASSWORD", "right-word")
    with mosquitto(tmp_path, users={"hub": "right-word"}, settings=settings) as server:

        async def problem(**keys):
            async with MqttConnection(Broker(port=server.port, username="hub", **keys)) as connection:
                await connection.first_attempt()
                return connection.problem

        assert await problem(password="${BROKER_PASSWORD}", tls=tls) is None
        assert "Not authorized" in await problem(password="wrong-word", tls=tls)
        assert "CERTIFICATE_VERIFY_FAILED" in await problem(password="right-word", tls=True)
    assert "-word" not in caplog.text
    with pytest.raises(InputError, match=r"none\.pem cannot be used"):
        MqttConnection(Broker(tls={"ca_file": tmp_path / "none.pem"}))


async def test_a_password_that_the_library_cannot_encode_is_a_problem_and_no_hang(broker, monkeypatch):
    monkeypatch.setenv("BROKER_PASSWORD", "caf\udce9")
    async with MqttConnection(Broker(port=broker.port, username="hub", password="${BROKER_PASSWORD}")) as connection:
        assert not await connection.first_attempt()
    assert "cannot be used" in connection.problem


def test_tls_moves_the_default_port():
    assert [Broker(**keys).port for keys in ({}, {"tls": True}, {"tls": False}, {"tls": {}, "port": 1})] == [
        1883,
        8883,
        1883,
        1,
    ]
