"""The commands that the simulator adds to `ems`."""

from ems.cli.commands import Command

COMMANDS = (
    Command("sim", "sim.cli.sim", "serve the site's devices from its recorded data"),
    Command("hil", "sim.cli.hil", "run controller and simulator together, and give a verdict"),
    Command("demo", "sim.cli.demo", "a simulated site, the controller and its page, with nothing to set up"),
)
