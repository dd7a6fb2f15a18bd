"""Read every configured point once, and check that the powers add up. It writes nothing.

Exits with 1 if a device has a problem or the powers do not add up.
"""

import argparse
import asyncio
from typing import NamedTuple

from ems.cli.arguments import add_json, add_site, number
from ems.cli.output import print_json, print_table
from ems.devices.equipment import CONTROLS
from ems.devices.probe import check_balance, look
from ems.devices.state import DeviceState, Outline
from ems.errors import InputError
from ems.site.devices import FLAGS, ControlName
from ems.site.loading import load_site


def configure(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    parser.add_argument(
        "--wait",
        type=number(float, 0, 3600),
        default=10.0,
        metavar="SECONDS",
        help="the longest wait for MQTT messages (default: 10)",
    )
    add_json(parser)


def run(args: argparse.Namespace) -> int:
    site = load_site(args.site)
    snapshot, outlines = asyncio.run(look(site, args.wait))
    if not snapshot:
        raise InputError(f"{args.site}: it names no devices. Give the grid and each unit a `device`.")
    balance = check_balance(site, snapshot)
    reports = {name: _report(state, outlines[name]) for name, state in snapshot.items()}
    ok = balance.ok is not False and not any(report.problems for report in reports.values())
    if args.json:
        devices = {name: report._asdict() for name, report in reports.items()}
        print_json({"ok": ok, "devices": devices, "balance": balance._asdict()})
        return 0 if ok else 1
    for name, report in reports.items():
        rows = [(quantity, _shown(quantity, value)) for quantity, value in report.readings.items()]
        rows += [(f"command {control}", fate) for control, fate in report.controls.items()]
        rows = rows if report.online else [("offline", "")]
        print_table(
            ", ".join(filter(None, (name, "" if report.role == name else report.role, report.read_as))),
            rows,
            align="ll",
        )
    for report in reports.values():
        for problem in report.problems:
            print(f"Problem: {problem}")
        for warning in report.warnings:
            print(f"Warning: {warning}")
    print(balance.verdict)
    return 0 if ok else 1


class Report(NamedTuple):
    role: str
    read_as: str
    online: bool
    locked: bool
    readings: dict[str, float | None]
    controls: dict[ControlName, str]
    problems: list[str]
    warnings: tuple[str, ...]


def _report(state: DeviceState, outline: Outline) -> Report:
    readings = {quantity: state.get(quantity) for quantity in outline.quantities}
    problems = list(state.problems.values())
    needed = ("power_kw", "soc") if state.role == "battery" else ("power_kw",)
    lacking = [name for name in needed if state.get(name) is None and (name in readings or name == "soc")]
    if lacking and not problems and not state.get("asleep"):
        problems.append(f"{state.name} answers, but has no {' and no '.join(lacking)}.")
    controls = {
        control: _on_silence(control, state, outline) for control in CONTROLS[state.role] if control in state.controls
    }
    return Report(
        state.role, outline.description, state.online, state.locked, readings, controls, problems, outline.doubts
    )


def _on_silence(control: ControlName, state: DeviceState, outline: Outline) -> str:
    if control not in state.timed:
        return "NO reversion timer: the last command stays if the controller dies"
    if control in outline.falls_back:
        return "reversion timer, with a fallback"
    return "reversion timer, which LIFTS the limit" if control == "limit_kw" else "reversion timer"


def _shown(quantity: str, value: float | None) -> str:
    if value is None:
        return "not available"
    return ("yes" if value else "no") if quantity in FLAGS else f"{value:z,.3f}".rstrip("0").rstrip(".")
