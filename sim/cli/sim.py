"""Serve a site's devices from its recorded data, for a controller in another process or on another machine."""

import argparse
import asyncio
import ipaddress
import logging
import socket
import time
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path

from ems.cli.arguments import add_site, number, refuse_to_overwrite_inputs
from ems.cli.output import print_table
from ems.devices.equipment import equipment_of
from ems.errors import InputError, suggest
from ems.models.loading import load_period
from ems.site import Site, load_site
from ems.site.editing import with_values, write_site
from ems.site.outputs import is_loopback
from sim.running.broker import LOOPBACK, is_listening
from sim.running.hardware import following
from sim.running.rewiring import rewired
from sim.running.stage import Stage
from sim.running.stopping import run_until_stopped
from sim.running.world import World
from sim.scenarios.recording import Recording, matching_instant_s
from sim.scenarios.scenario import OF_THE_GATEWAY, Scenario, instant, load_scenario, refuse_to_overwrite
from sim.scenarios.script import Script, scripts_of, start_of, with_charge

log = logging.getLogger(__name__)

_TICKS_PER_CYCLE = 4
_PUBLISH_S = 1.0
_NEED_THE_CONTROLLER = ("database_down", *OF_THE_GATEWAY, "override")
_HEADING = "Written by `ems sim`: the site as the simulator serves it."


def configure(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    parser.add_argument(
        "--speed", type=number(float, 0.01, 100_000), default=1.0, metavar="X", help="X times real time"
    )
    parser.add_argument(
        "--start", type=_instant, metavar="TIME", help="where in the data to begin; by default the time most like now"
    )
    parser.add_argument("--scenario", type=Path, metavar="FILE", help="imperfect devices and timed faults")
    parser.add_argument(
        "--listen", type=_address, default=LOOPBACK, metavar="IP", help="serve on this address, not on loopback"
    )
    parser.add_argument(
        "--real",
        action="append",
        default=[],
        metavar="NAME",
        help="leave this device to real hardware; may be repeated",
    )
    parser.add_argument(
        "--write-site",
        type=Path,
        metavar="FILE",
        help="serve on free ports, also for units without a device, and write the site file that reaches them",
    )
    parser.add_argument(
        "--site-broker", action="store_true", help="publish to the site's MQTT broker although it is on another machine"
    )


def _address(text: str) -> str:
    try:
        return str(ipaddress.ip_address(LOOPBACK if text == "localhost" else text))
    except ValueError:
        raise argparse.ArgumentTypeError(f"give one of this machine's IP addresses, not '{text}'") from None


def _instant(text: str) -> datetime:
    try:
        return instant(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def run(args: argparse.Namespace) -> None:
    scenario = load_scenario(args.scenario) if args.scenario else Scenario(version=1)
    site = with_charge(load_site(args.site), scenario)
    refuse_to_overwrite_inputs(site, args.write_site)
    refuse_to_overwrite([scenario], args.write_site)
    names = [each.name for each in equipment_of(site)]
    for name in args.real:
        if name not in names:
            raise InputError(f"--real: {args.site} has no device '{name}'. {suggest(name, names)}")
    period = load_period(site, need_prices=args.write_site is not None)
    now_s = int(time.time())
    start, place = (args.start, "--start") if args.start else (scenario.start, scenario.place("start"))
    from_s = start_of(start, place, site, period) if start else matching_instant_s(period, now_s)
    recording = Recording(period, from_s, now_s, args.speed)
    site = _served_site(site, recording, args)
    script = _script(scenario, site)
    if args.write_site:
        write_site(site, args.write_site, _HEADING)
    with suppress(KeyboardInterrupt):
        run_until_stopped(_serve(site, World(site, recording, script), args))


def _served_site(site: Site, recording: Recording, args: argparse.Namespace) -> Site:
    if args.write_site:
        everywhere = args.listen in ("0.0.0.0", "::")
        return rewired(site, recording, socket.gethostname() if everywhere else args.listen, real=args.real)
    if not equipment_of(site):
        raise InputError(f"{args.site}: it names no devices. Add --write-site FILE to get a site file that does.")
    return site


def _script(scenario: Scenario, site: Site) -> Script:
    script, *more = scripts_of(scenario, site, scenario.minutes * 60 if scenario.minutes else None)
    if more:
        raise InputError(f"{scenario.path}: `each` makes several runs, which is for `ems hil`. Name one device.")
    if script.skipped:
        raise InputError(f"{scenario.path}: {script.skipped}. Choose another scenario.")
    for kind in sorted({event.do for event in script.events} & set(_NEED_THE_CONTROLLER)):
        log.warning("'%s' needs the controller in the same process, as in `ems hil`, and is left out.", kind)
    return replace(script, events=[event for event in script.events if event.do not in _NEED_THE_CONTROLLER])


def _with_broker(site: Site, args: argparse.Namespace) -> tuple[Site, bool]:
    """The site with the broker that the simulator will use, and whether it must run that broker itself."""
    if site.mqtt is None:
        return site, False
    host, port = site.mqtt.host, site.mqtt.port
    if args.site_broker or (is_loopback(host) and is_listening(host, port)):
        return site, False
    if any(each.name in args.real and each.device.uses_mqtt for each in equipment_of(site)):
        raise InputError("--real: a real MQTT device needs the site's own broker. Start it, and add --site-broker.")
    if site.mqtt.tls:
        mend = "Use --write-site, or --site-broker with a broker of your own."
        raise InputError(f"{site.place('mqtt.tls')}: the simulator's broker has no TLS. {mend}")
    # Simulated readings must not reach a broker on which a real controller may be listening.
    own = {"0.0.0.0": LOOPBACK, "::": "::1"}.get(args.listen, args.listen)
    return with_values(site, {"mqtt": {"host": own, "port": port}}), True


async def _serve(written: Site, world: World, args: argparse.Namespace) -> None:
    site, own_broker = _with_broker(written, args)
    stage = Stage(site, world, own_broker=own_broker, listen=args.listen, real=args.real)
    if not own_broker and any(event.do == "broker_down" for event in world.timeline.events):
        log.warning("'broker_down' is left out, since the broker is not the simulator's own.")
    recording = world.recording
    if any(price.series for price in stage.prices.unserved) and (
        recording.from_s != recording.clock_s or recording.speed != 1
    ):
        log.warning("the controller will not get the recorded spot prices. Use --write-site, which adds a feed.")
    cycle_s = min(site.service.cycle_seconds, _PUBLISH_S)
    async with stage, following(site, world.plant, args.real) as follow:
        _announce(site, stage, args)
        began_s, published_s = time.monotonic() - (time.time() - recording.clock_s), -cycle_s
        while True:
            real_s = time.monotonic() - began_s
            # The controller refreshes the devices' timers in real time, whatever the speed.
            await stage.move_to(real_s * args.speed, real_s - stage.timer_s)
            if real_s >= published_s + cycle_s / 2:
                published_s = real_s
                follow()
                await stage.publish()
            await asyncio.sleep(cycle_s / _TICKS_PER_CYCLE)


def _announce(site: Site, stage: Stage, args: argparse.Namespace) -> None:
    rows: list[tuple[str, ...]] = []
    for each in equipment_of(site):
        link = each.device.modbus
        places = [f"{link.serial or f'{args.listen}:{link.port}'} unit {link.unit}"] if link else []
        places += ["MQTT"] * each.device.uses_mqtt
        where = "left to real hardware" if each.name in args.real else " and ".join(places)
        rows.append((each.name, each.role, str(each.device.profile or ""), where))
        if link and link.host and each.name not in args.real and args.listen == LOOPBACK and not is_loopback(link.host):
            log.warning("`ems run` would still reach the real %s at %s. Use --write-site.", each.name, link.host)
    if site.mqtt:
        rows.append(("", "broker", "started here" if stage.broker else "running", f"{site.mqtt.host}:{site.mqtt.port}"))
    print_table("", rows, ("Device", "Role", "Profile", "Served at"), "llll")
    start = datetime.fromtimestamp(stage.world.recording.from_s, site.zone)
    pace = "in real time" if args.speed == 1 else f"at {args.speed:g} times real time"
    print(f"Playing the data from {start:%Y-%m-%d %H:%M} {pace}. Ctrl-C stops it.")
    print(f"Start the controller with: ems run {args.write_site or args.site}", flush=True)
