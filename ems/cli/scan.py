"""List the SunSpec devices of one Modbus endpoint, each with the line that puts it in a site file. It only reads."""

import argparse
import asyncio
import json
import re
import sys
from typing import Any

from pydantic import ValidationError

from ems.cli.arguments import add_json, number
from ems.cli.output import print_json, print_table, progress
from ems.devices.link import Link, LinkDown
from ems.devices.scan import Found, Use, examine
from ems.devices.sunspec_models import definition
from ems.errors import InputError
from ems.site.devices import ModbusLink

USUAL_UNITS = "1-10,100,126,200,240,247"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("host", metavar="HOST", help="a name or address, with or without :PORT, or a serial port")
    parser.add_argument("--port", type=number(int, 1, 65535), default=502, help="the TCP port (default: 502)")
    parser.add_argument(
        "--units", "--unit", type=_units, default=USUAL_UNITS, help=f"those to ask (default: {USUAL_UNITS})"
    )
    parser.add_argument("--framing", choices=("tcp", "rtu"), default="tcp", help="rtu for RTU over TCP")
    parser.add_argument("--baud", type=number(int, 300, 1e6), default=9600, help="for a serial port (default: 9600)")
    parser.add_argument("--parity", choices=("none", "even", "odd"), default="none", help="for a serial port")
    parser.add_argument("--stop-bits", type=int, choices=(1, 2), default=1, help="for a serial port")
    parser.add_argument(
        "--timeout",
        type=number(float, 0.01, 30),
        default=1.0,
        metavar="SECONDS",
        help="the wait for each answer (default: 1)",
    )
    add_json(parser)


def run(args: argparse.Namespace) -> int:
    addresses = [_address(args, unit) for unit in args.units]
    endpoint = addresses[0].endpoint
    found, problem = asyncio.run(_scan(addresses))
    if problem is None and not any(unit.models for unit in found):
        problem = f"no SunSpec device answered at {endpoint}. Try --units 1-247, and check that SunSpec is switched on."
    if args.json:
        devices = [_as_data(unit) for unit in found if unit.models]
        others = [unit.unit for unit in found if not unit.models]
        print_json({"endpoint": endpoint, "devices": devices, "other_units": others, "problem": problem})
    else:
        for unit in found:
            _print(unit, _address(args, unit.unit))
    if problem:
        print(f"error: {problem}", file=sys.stderr)
    return 1 if problem else 0


async def _scan(addresses: list[ModbusLink]) -> tuple[list[Found], str | None]:
    link, found = Link(addresses), []
    try:
        with progress("Asking", len(addresses)) as advance:
            for done, address in enumerate(addresses, 1):
                if unit := await examine(link, address, thorough=len(addresses) == 1):
                    found.append(unit)
                advance(done)
    except LinkDown as error:
        return found, f"{addresses[0].endpoint} {error}. Check the address, and that Modbus is switched on."
    finally:
        link.close()
    return found, None


def _units(text: str) -> list[int]:
    units: list[int] = []
    for part in text.split(","):
        span = re.fullmatch(r"(\d{1,3})(?:-(\d{1,3}))?", part.strip())
        if not span or not int(span[1]) <= int(span[2] or span[1]) <= 255:
            raise argparse.ArgumentTypeError(f"give numbers from 0 to 255, such as 1-10,126, not '{text}'")
        units += range(int(span[1]), int(span[2] or span[1]) + 1)
    return list(dict.fromkeys(units))


def _address(args: argparse.Namespace, unit: int) -> ModbusLink:
    keys: dict[str, Any] = {"host": args.host, "port": args.port, "framing": args.framing}
    if re.match(r"\.{0,2}/|COM\d+$", args.host):
        keys = {"serial": args.host, "baud": args.baud, "parity": args.parity, "stop_bits": args.stop_bits}
    elif with_port := re.fullmatch(r"([^:]+|\[.+\]):(\d+)", args.host):
        keys |= {"host": with_port[1], "port": int(with_port[2])}
    try:
        return ModbusLink(unit=unit, timeout_seconds=args.timeout, **keys)
    except ValidationError as error:
        raise InputError(
            f"'{args.host}', unit {unit}: {error.errors()[0]['msg'].removeprefix('Value error, ')}"
        ) from None


def _label(model_id: int) -> str:
    known = definition(model_id)
    return known.label if known else "unknown, skipped"


def _as_data(unit: Found) -> dict[str, object]:
    models = [model._asdict() | {"label": _label(model.id)} for model in unit.models]
    return {"unit": unit.unit, **unit.identity, "models": models, "uses": [use._asdict() for use in unit.uses]}


def _print(unit: Found, address: ModbusLink) -> None:
    if not unit.models:
        print(f"Unit {unit.unit} answers, but not as SunSpec. It needs a profile.\n")
        return
    title = ", ".join([f"Unit {unit.unit}", *filter(None, unit.identity.values())])
    rows = [(str(model.id), _label(model.id), str(model.address), str(model.length)) for model in unit.models]
    print_table(title, rows, ("Model", "", "Address", "Length"), "rlrr")
    for use in unit.uses:
        place = address.model_dump(exclude_defaults=True, exclude={"timeout_seconds"}) | {"unit": unit.unit}
        keys = ", ".join(f"{key}: {json.dumps(value)}" for key, value in place.items())
        which = f", meter_number: {use.meter_number}" if use.meter_number > 1 else ""
        print(f"  {_summary(use)}\n    device: {{profile: sunspec, modbus: {{{keys}}}{which}}}\n")


def _summary(use: Use) -> str:
    kind = {"grid": "A meter", "pv": "An inverter", "battery": "A battery"}[use.role]
    power = "with no power reading now" if use.power_kw is None else f"at {use.power_kw:.3f} kW"
    takes = [f"; takes {name}, with {'a' if timed else 'NO'} reversion timer" for name, timed in use.controls.items()]
    return f"{kind} {power}{''.join(takes)}:"
