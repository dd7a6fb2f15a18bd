"""Readings that are sums or differences of JSON keys, topics or registers."""

import pytest
from pytest import approx

from ems.errors import InputError
from tests.devices.rig import Bank, Machine, modbus, rig, site_of
from tests.devices.test_mqtt import meter, peer, send

TWO_KEYS = {"json_key": "import_w", "scale": 0.001, "minus": [{"json_key": "export_w"}]}
THREE_TOPICS = {"plus": [{"topic": "l2", "json_key": "w", "scale": 0.001}], "minus": [{"topic": "out"}]}
TWO_WAY = {"points": {"power_kw": {"sum_of": [0, 1], "minus": [2, 3], "scale": 0.01, "invalid": [0xFFFF]}}}


async def test_import_less_export_from_one_message(tmp_path, broker):
    async with peer(broker) as source, rig(meter(tmp_path, broker, **TWO_KEYS)) as bench:
        await send(source, "m", '{"import_w": 0}')
        state = (await bench.cycle(seconds=11))["grid"]
        assert not state.readings and "lack the key 'export_w'" in state.problems["offline"]
        await send(source, "m", '{"import_w": 0, "export_w": 3700}')
        assert (await bench.cycle())["grid"].get("power_kw") == approx(-3.7)


@pytest.mark.parametrize(("last_word", "problem"), [(None, "offline"), ("unavailable", "implausible")])
async def test_a_sum_of_topics_is_as_old_as_its_oldest_term(tmp_path, broker, last_word, problem):
    async with peer(broker) as source, rig(meter(tmp_path, broker, **THREE_TOPICS)) as bench:

        async def after(seconds, **payloads):
            bench.clock.seconds += seconds
            for topic, payload in payloads.items():
                await send(source, topic, payload)
            return (await bench.cycle(seconds=0))["grid"]

        assert not (await after(0, m="1", l2='{"w": 2000}')).readings
        assert (await after(2, out="0.5")).readings == {"power_kw": (2.5, 2)}
        assert (await after(6, m="4", l2='{"w": 0}')).readings == {"power_kw": (3.5, 6)}
        state = await after(5, m="4", l2='{"w": 0}', **({"out": last_word} if last_word else {}))
        assert not state.readings and (last_word or "on 'out'") in state.problems[problem]


async def test_terms_that_are_published_on_change_stand_while_the_device_is_there(tmp_path, broker):
    site = meter(tmp_path, broker, {"availability": {"topic": "up"}}, on_change=True, minus=[{"topic": "out"}])
    async with peer(broker) as source:
        for topic, payload in (("up", "online"), ("m", "0"), ("out", "2")):
            await send(source, topic, payload, retain=True)
        async with rig(site) as bench:
            assert (await bench.cycle(seconds=100))["grid"].get("power_kw") == -2


async def test_a_difference_of_registers_is_missing_if_one_is(tmp_path):
    async with (
        Bank({0: 30, 1: 20, 2: 400, 3: 20}) as bank,
        rig(site_of(tmp_path, profiles={"p.yaml": TWO_WAY}, grid=modbus("p.yaml", bank.port))) as bench,
    ):
        assert (await bench.cycle())["grid"].get("power_kw") == approx(-3.7)
        assert bank.reads == [(1, 0, 4)]
        bank.words[3] = 0xFFFF
        assert (await bench.cycle())["grid"].get("power_kw") is None


@pytest.mark.parametrize("keys", [TWO_KEYS, THREE_TOPICS, None])
async def test_the_simulator_serves_sums(tmp_path, broker, keys):
    profiled = {"profiles": {"p.yaml": TWO_WAY}, "grid": modbus("p.yaml")}
    site, machine = meter(tmp_path, broker, **keys) if keys else site_of(tmp_path, **profiled), Machine()
    async with rig(site, grid=machine) as bench:
        for power_kw in (4.2, -3.7, 0):
            machine.values["power_kw"] = power_kw
            assert (await bench.cycle())["grid"].get("power_kw") == approx(power_kw)


@pytest.mark.parametrize(
    ("readings", "words"),
    [
        ({"power_kw": {"topic": "m", "minus": [{"scale": 2}]}}, "a topic or a json_key of its own"),
        ({"grid_present": {"topic": "m", "plus": [{"topic": "n"}]}}, "cannot be a sum"),
    ],
)
def test_a_sum_that_makes_no_sense_is_refused(tmp_path, readings, words):
    with pytest.raises(InputError, match=words):
        site_of(tmp_path, grid={"mqtt": readings})
