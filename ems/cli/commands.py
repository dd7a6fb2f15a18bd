"""The table of commands. Listing them imports none of them, so `ems --help` answers at once."""

from importlib.metadata import entry_points
from typing import NamedTuple


class Command(NamedTuple):
    """`module` has `configure(parser)` and `run(args)`, which returns the exit code or None for 0."""

    name: str
    module: str
    summary: str


COMMANDS = (
    Command("init", "ems.cli.init", "write a commented starter site file"),
    Command("check", "ems.cli.check", "validate a site file and print what is in force"),
    Command("schema", "ems.cli.schema", "print the site file's JSON Schema, for editors"),
    Command("inspect", "ems.cli.inspect", "show how a data file is read"),
    Command("simulate", "ems.cli.simulate", "replay the recorded period"),
    Command("compare", "ems.cli.compare", "set strategies side by side, against perfect foresight"),
    Command("size", "ems.cli.size", "search plant and controller together"),
    Command("tune", "ems.cli.tune", "search the controller's parameters for a fixed plant"),
    Command("pick", "ems.cli.pick", "export another design from a front"),
    Command("sweep", "ems.cli.sweep", "repeat a study over values of the site file, or over many sites"),
    Command("plan", "ems.cli.plan", "choose a plant by MILP, also under uncertainty"),
    Command("reliability", "ems.cli.reliability", "reliability indices of a feeder"),
    Command("flow", "ems.cli.flow", "power flow of a feeder, with its hybrid units"),
    Command("locate", "ems.cli.locate", "where on a feeder to place units, and how large"),
    Command("scan", "ems.cli.scan", "list the SunSpec devices of one Modbus endpoint"),
    Command("probe", "ems.cli.probe", "read every configured point once"),
    Command("run", "ems.cli.run", "control the site"),
    Command("export", "ems.cli.export", "write a running site's history as a data file"),
)


def all_commands() -> dict[str, Command]:
    """Ours, then those that other packages add through the entry point `ems.commands`."""
    added = [command for entry in entry_points(group="ems.commands") for command in entry.load()]
    return {command.name: command for command in (*COMMANDS, *added)}
