"""The running service, over real sockets and on the system clock."""

import asyncio
import json
import threading
from contextlib import asynccontextmanager, suppress
from dataclasses import replace

import pytest
from pytest import approx

from ems.control.saved import Saved
from ems.errors import InputError
from ems.service import planning
from ems.service.saved import Saver, claimed, state_dir_of
from ems.service.service import Service
from ems.site import load_site
from ems.strategies.base import Plan, PlanningFailed
from ems.strategies.registry import strategy_for
from sim.servers.hub import Servers
from sim.servers.machine import Fault
from tests.control.bench import BATTERY, DIESEL, GRID, PV
from tests.devices.rig import HandClock, Machine, modbus
from tests.servers import free_port, until
from tests.support import write_site

QUICK = {"cycle_seconds": 0.05, "stale_seconds": 60, "settle_seconds": 60, "command_timeout_seconds": 600}


class Plant:
    """A meter, PV, a battery that follows its set point, and a generator that runs when it is told to."""

    def __init__(self, load_kw=30.0, sun_kw=10.0):
        self.machines = {name: Machine() for name in ("grid", "roof", "bank", "diesel")}
        grid, roof, bank, diesel = self.machines.values()
        self.grid, self.roof, self.bank, self.diesel = grid, roof, bank, diesel
        self.load_kw, self.sun_kw, self.mains = load_kw, sun_kw, 1.0

        def flows_kw():
            limit_kw = roof.commands.get("limit_kw")
            pv_kw = self.sun_kw if limit_kw is None else min(self.sun_kw, limit_kw)
            diesel_kw = diesel.commands.get("power_kw") or 0.0
            lack_kw = self.load_kw - pv_kw - diesel_kw
            battery_kw = bank.commands.get("power_kw") or 0.0 if self.mains else lack_kw
            return lack_kw - battery_kw, pv_kw, battery_kw, diesel_kw

        grid.read = lambda: {"power_kw": flows_kw()[0], "grid_present": self.mains}
        roof.read = lambda: {"power_kw": flows_kw()[1]}
        bank.read = lambda: {"power_kw": flows_kw()[2], "soc": 0.5}
        diesel.read = lambda: {"power_kw": flows_kw()[3], "running": diesel.commands.get("run") or 0.0}


def site_in(folder, *, roof=None, profile="generic", **sections):
    port = free_port()
    parts = {
        "grid": GRID | {"device": modbus(profile, port, 1)},
        "pv": [PV | {"device": roof or modbus(profile, port, 2)}],
        "batteries": [BATTERY | {"device": modbus(profile, port, 3)}],
        "generators": [DIESEL | {"device": modbus("generic", port, 4), "warm_up_seconds": 0, "ramp_seconds": 0}],
    }
    return load_site(write_site(folder, **parts | {"service": QUICK} | sections))


@asynccontextmanager
async def running(service):
    async with service:
        task = asyncio.create_task(service.run())
        try:
            await until(lambda: task.done() or (service.status and service.status.state != "starting"))
            yield service
        finally:
            task.cancel()
            with suppress(asyncio.CancelledError):
                await task


async def cycles(service, count):
    seen = []
    service.on_cycle.append(seen.append)
    await until(lambda: len(seen) >= count)
    return seen


def alarms(service):
    return {alarm.key for alarm in service.status.alarms}


async def test_it_controls_and_leaves_the_devices_safe(tmp_path):
    site, plant = site_in(tmp_path), Plant()
    async with Servers(site, plant.machines):
        async with running(Service(site)) as service:
            await until(lambda: service.status.battery_kw == approx(20))
            assert (service.status.load_kw, service.status.grid_kw) == approx((30, 0), abs=0.01)
        assert plant.bank.commands["power_kw"] is None and plant.roof.commands["limit_kw"] == approx(20)


@pytest.mark.parametrize("profile", ["sunspec", "generic"])
async def test_a_load_step_and_an_export_excess_each_show_for_one_cycle(tmp_path, profile):
    site, plant, clock, seen = site_in(tmp_path, profile=profile, service={}), Plant(), HandClock(), []
    steps = {10: {"load_kw": 55.0}, 20: {"load_kw": 10.0, "sun_kw": 100.0}}

    async def next_cycle(due_s, _):
        clock.seconds = due_s
        vars(plant).update(steps.get(due_s, {}))

    clock.next_cycle = next_cycle
    service = Service(site, clock)
    service.on_cycle.append(lambda status: seen.append(status.grid_kw))
    async with Servers(site, plant.machines), running(service):
        await until(lambda: len(seen) >= 30)
    assert seen[9:20] == approx([0, 25] + [0] * 9, abs=0.3)
    assert seen[20:30] == approx([-135] + [-20] * 9, abs=0.3)


async def test_a_device_that_hangs_from_the_start_holds_up_no_cycle(tmp_path):
    site, plant = site_in(tmp_path, roof=modbus("generic", link={"timeout_seconds": 30})), Plant()
    async with Servers(site, plant.machines) as servers:
        servers.set_fault("roof", Fault("silent"))
        async with running(Service(site)) as service:
            await until(lambda: service.status.battery_kw == approx(20))
            await cycles(service, 10)
            assert service.status.renewable_kw is None
            service.kill()


async def test_a_dead_device_recovers_without_a_restart_and_its_alarm_ends(tmp_path):
    site, plant = site_in(tmp_path, roof=modbus("generic", link={"timeout_seconds": 1})), Plant()
    async with Servers(site, plant.machines) as servers:
        servers.set_fault("roof", Fault("silent"))
        async with running(Service(site)) as service:
            await until(lambda: "device_offline:roof" in alarms(service))
            servers.set_fault("roof", None)
            await until(lambda: service.status.renewable_kw == 10 and not alarms(service))


async def test_after_a_kill_every_timer_brings_its_device_to_the_safe_state(tmp_path):
    site, plant, timer_s = site_in(tmp_path), Plant(load_kw=170), [0.0]
    async with Servers(site, plant.machines, lambda: timer_s[0]) as servers:
        async with running(Service(site)) as service:
            await until(lambda: (service.status.generator_kw or 0) > 12)
            service.kill()
        assert plant.bank.commands["power_kw"] == 50 and plant.diesel.commands["run"] == 1
        timer_s[0] += 601
        servers.tick()
        assert not plant.bank.commands["power_kw"] and not plant.diesel.commands["run"]
        assert plant.roof.commands["limit_kw"] == approx(20)


async def test_neither_shutdown_nor_time_stops_the_generator_of_an_island(tmp_path):
    site, plant, timer_s = site_in(tmp_path), Plant(load_kw=80), [0.0]
    plant.mains = 0.0
    async with Servers(site, plant.machines, lambda: timer_s[0]) as servers:
        async with running(Service(site)) as service:
            await until(lambda: (service.status.generator_kw or 0) > 12)
        timer_s[0] += 10_000
        servers.tick()
        async with running(Service(site)) as service:
            await cycles(service, 10)
        log = plant.diesel.log
        assert all(value == 1 for control, value in log[log.index(("run", 1)) :] if control == "run")


async def test_a_handover_disturbs_only_the_device_that_leaves(tmp_path):
    site, plant = site_in(tmp_path), Plant()
    async with Servers(site, plant.machines):
        async with running(Service(site)) as service:
            await until(lambda: service.status.battery_kw == approx(20))
            service.hand_over(site.model_copy(update={"pv": []}))
        assert plant.bank.commands["power_kw"] == approx(20) and plant.roof.commands["limit_kw"] == approx(20)


async def test_observing_writes_nothing_from_start_to_end(tmp_path):
    site, plant = site_in(tmp_path), Plant(load_kw=170)
    async with Servers(site, plant.machines), running(Service(site, observe=True)) as service:
        await cycles(service, 10)
        assert [device.setpoint_kw for device in service.status.devices if device.name == "bank"] == [50]
    assert not any(machine.log for machine in plant.machines.values())


async def test_a_lockout_ends_the_standing_command_then_holds_across_a_power_cut(tmp_path):
    site, plant = site_in(tmp_path), Plant()
    async with Servers(site, plant.machines):
        async with running(Service(site)) as service:
            await until(lambda: service.status.battery_kw == approx(20))
            service.set_lockout("bank", True)
            await until(lambda: plant.bank.commands["power_kw"] is None)
            await until(lambda: Saver(state_dir_of(site)).read().lockouts == ["bank"])
            service.kill()
        plant.bank.log.clear()
        async with running(Service(site)) as service:
            await cycles(service, 5)
        assert not plant.bank.log and "locked_out:bank" in alarms(service)


async def test_a_second_controller_is_refused(tmp_path):
    site = site_in(tmp_path)
    async with Service(site):
        with pytest.raises(InputError, match="another controller"):
            await Service(site).__aenter__()


@pytest.mark.parametrize(
    "damage", [b"", b"\0" * 300, b'{"version": 1, "lockouts": 7}', b"[" * 100_000, b"\xff\xfe"], ids=range(5)
)
async def test_one_damaged_copy_of_the_state_loses_nothing(tmp_path, damage):
    saver = Saver(tmp_path)
    saver.offer(Saved(lockouts=["diesel"]))
    await saver.finish()
    (tmp_path / "state.json").write_bytes(damage)
    assert saver.read().lockouts == ["diesel"] and not saver.damaged
    (tmp_path / "state.backup.json").write_bytes(damage)
    assert saver.read() == Saved() and saver.damaged


def test_version_1_of_the_state_opens_and_a_newer_one_is_left_alone(tmp_path):
    state = {
        "version": 1,
        "lockouts": ["bank"],
        "override": {"mode": "charge", "until_s": 1.8e9, "power_kw": 5.0},
        "generators": {"diesel": {"latched": "It failed.", "running_since_s": None, "stopped_s": 1.7e9}},
        "shed": ["sauna"],
        "grid_lost": True,
        "peak_month": "2027-01",
        "peak_kw": 41.5,
        "devices": {},
    }
    (tmp_path / "state.json").write_text(json.dumps(state))
    assert Saver(tmp_path).read().model_dump(exclude_unset=True) == state
    (tmp_path / "state.json").write_text(json.dumps(state | {"version": 2}))
    with pytest.raises(InputError, match="newer release"):
        Saver(tmp_path).read()


async def test_lost_state_latches_an_alarm_and_a_disk_that_fails_stops_no_control(tmp_path):
    site, plant = site_in(tmp_path), Plant()
    (state_dir_of(site) / "state.new").mkdir(parents=True)
    (state_dir_of(site) / "state.json").write_text("{")
    async with Servers(site, plant.machines), running(Service(site)) as service:
        await until(lambda: alarms(service) == {"state_lost", "state_not_saved"})
        service.clear_alarm("state_lost")
        await until(lambda: alarms(service) == {"state_not_saved"} and service.status.battery_kw == approx(20))


class Planner:
    horizon_h, history_h, replan_h = 6.0, 24.0, 0.25

    def __init__(self, answer):
        self.answer, self.outlooks = answer, []

    def plan(self, outlook):
        self.outlooks.append(outlook)
        return self.answer(outlook)


def planned(site, answer, monkeypatch):
    strategy = replace(strategy_for(site, "hub"), planner=Planner(answer))
    monkeypatch.setattr("ems.service.service.strategy_for", lambda _: strategy)
    return Service(site), strategy


async def test_hub_takes_over_from_a_late_planner_and_hands_back(tmp_path, monkeypatch):
    site, plant, done = site_in(tmp_path, dispatch={"strategy": "lookahead"}), Plant(), threading.Event()
    monkeypatch.setattr(planning, "LATE_S", 0.2)

    def answer(outlook):
        done.wait(120)
        idle = strategy.policy._replace(settings=strategy.policy.settings._replace(discharge_above=9.0))
        return Plan(outlook.start_s, outlook.step_h, [idle] * 4, reason="Resting.")

    service, strategy = planned(site, answer, monkeypatch)
    async with Servers(site, plant.machines), running(service):
        await until(lambda: "planner" in alarms(service) and service.status.battery_kw == approx(20))
        assert service.status.reason.startswith("The plan is late, so hub is in charge.")
        done.set()
        await until(lambda: service.status.strategy == "lookahead" and service.status.battery_kw == 0)
        assert service.status.plan.reason == "Resting." and not alarms(service)
    outlook = strategy.planner.outlooks[0]
    assert (outlook.past_load_kw[-1], outlook.past_pv_kw[-1], outlook.memory.stored_kwh) == approx((30, 10, 100))
    assert outlook.buy_per_kwh.tolist() == [0.3] * 24


@pytest.mark.parametrize("error", [PlanningFailed("no schedule in time"), ZeroDivisionError("no schedule in time")])
async def test_hub_takes_over_from_a_planner_that_fails(tmp_path, monkeypatch, error):
    site, plant = site_in(tmp_path, dispatch={"strategy": "mpc"}), Plant()

    def answer(_):
        raise error

    service, _ = planned(site, answer, monkeypatch)
    async with Servers(site, plant.machines), running(service):
        await until(lambda: "planner" in alarms(service) and service.status.battery_kw == approx(20))
        assert service.status.strategy == "hub" and "no schedule in time" in service.status.reason


def test_a_site_without_a_meter_is_refused_with_the_mend(tmp_path, ems):
    outcome = ems("run", write_site(tmp_path, grid=GRID))
    assert outcome.code == 2 and "needs a meter" in outcome.err and "Traceback" not in outcome.err


def test_a_moved_site_file_is_warned_once_that_its_state_stays_behind(tmp_path, monkeypatch, caplog):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    path, warned = site_in(tmp_path).document.path, []
    for name in ("site.yaml", "moved.yaml", "moved.yaml"):
        path = path.rename(tmp_path / name)
        caplog.clear()
        with claimed(load_site(path)):
            warned.append("service.state_dir" in caplog.text)
    assert warned == [False, True, False]


async def test_an_operators_commands_reach_the_controller_and_bring_back_its_note(tmp_path):
    grid = site_in(tmp_path).document.data["grid"] | {"demand_charge": {"per_kw_month": 10}}
    site, plant = site_in(tmp_path, grid=grid, roof=modbus("sunspec", link={"timeout_seconds": 0.2})), Plant()
    async with Servers(site, plant.machines) as servers:
        servers.set_fault("roof", Fault("silent"))
        async with running(Service(site)) as service:
            commands = service.telemetry.commands
            commands.lock_out(b'{"device": "roof", "locked": true, "switched_off": true}', "test")
            await until(lambda: "switched off" in [device.detail for device in service.status.devices])
            assert service.status.renewable_kw == 0
            assert "The month's peak limits it" in commands.override(b'{"mode": "full_charge"}', "test")
            commands.lock_out(b'{"device": "roof", "locked": false}', "test")
            await until(lambda: service.status.renewable_kw is None and service.status.override.mode == "full_charge")
