"""Choose a command, run it, and turn what can go wrong into one message and an exit code."""

import argparse
import io
import logging
import os
import sys
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from importlib import import_module
from importlib.metadata import version

from ems.cli.commands import Command, all_commands
from ems.errors import InputError, suggest

BAD_INPUT = 2
INTERRUPTED = 130

_DESIGN = ("moocore", "numba", "pandas", "plotly", "power_grid_model", "pvlib", "scipy", "skfuzzy")
_EXTRA_OF = dict.fromkeys((*_DESIGN, "llvmlite", "turbine_models"), "design") | {
    "dask": "cluster",
    "distributed": "cluster",
}


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the terminal's code page lacks must not cost the user the result.
        sys.stdout.reconfigure(errors="backslashreplace")
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("warning: %(message)s"))
    handler.setLevel(logging.WARNING)
    handler.addFilter(_first_time())
    logging.getLogger().addHandler(handler)
    try:
        return _run(words)
    except InputError as error:
        return _refuse(str(error))
    except ModuleNotFoundError as error:
        extra = _EXTRA_OF.get((error.name or "").partition(".")[0])
        if extra is None:
            raise
        return _refuse(f"this needs the '{extra}' extra. In the project's folder, run: pip install '.[{extra}]'")
    except BrokenPipeError:
        # The reader has gone, as with `| head`; keep Python from complaining as it flushes.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        if error.filename is None:
            raise
        return _refuse(f"{error.filename}: {error.strerror}. Check the path and its permissions.")
    except KeyboardInterrupt:
        return INTERRUPTED
    finally:
        logging.getLogger().removeHandler(handler)


def _first_time() -> Callable[[logging.LogRecord], bool]:
    """A study reads one file many times, and need not warn of it each time."""
    recent: deque[str] = deque(maxlen=100)

    def admit(record: logging.LogRecord) -> bool:
        if new := record.getMessage() not in recent:
            recent.append(record.getMessage())
        return new

    return admit


def _run(words: list[str]) -> int:
    commands = all_commands()
    name, *rest = words or ["--help"]
    if name in ("-h", "--help"):
        print(_overview(commands))
        return 0
    if name == "--version":
        print(f"ems {version('electrical-hub')}")
        return 0
    if name not in commands:
        raise InputError(f"there is no command '{name}'. {suggest(name, commands)}")
    module = import_module(commands[name].module)
    parser = argparse.ArgumentParser(prog=f"ems {name}", description=module.__doc__, allow_abbrev=False)
    module.configure(parser)
    try:
        args = parser.parse_args(rest)
    except SystemExit as stop:
        return int(stop.code or 0)
    return int(module.run(args) or 0)


def _overview(commands: Mapping[str, Command]) -> str:
    rows = "\n".join(f"  {command.name:<13}{command.summary}" for command in commands.values())
    return (
        "usage: ems COMMAND [options]\n\n"
        "Size, test and run a site with PV, wind, batteries, generators and a priced grid.\n\n"
        f"commands:\n{rows}\n\n"
        "New here? Try `ems demo`. `ems COMMAND --help` lists a command's options."
    )


def _refuse(message: str) -> int:
    print(f"error: {message}", file=sys.stderr)
    return BAD_INPUT
