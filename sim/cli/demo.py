"""Run a simulated site under the real controller, and serve its page. It needs no configuration and no network."""

import argparse
import secrets
import tempfile
from contextlib import suppress
from pathlib import Path

from ems.cli.arguments import number
from ems.errors import InputError

_USUAL_PORT = 8080


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--port",
        type=number(int, 0, 65535),
        metavar="N",
        help=f"the page's port; by default {_USUAL_PORT} or a free one",
    )
    parser.add_argument(
        "--speed", type=number(float, 1, 1000), default=60.0, metavar="X", help="X times real time; by default 60"
    )


def run(args: argparse.Namespace) -> None:
    from sim.demo import run_demo
    from sim.running.rewiring import is_free
    from sim.running.stopping import run_until_stopped

    if args.port and not is_free(args.port):
        raise InputError(f"--port: {args.port} is in use, or not allowed. Choose another, or 0 for any free one.")
    port = args.port if args.port is not None else _USUAL_PORT if is_free(_USUAL_PORT) else 0
    token = secrets.token_hex(16)

    def announce(url: str) -> None:
        print(f"The demo hub is at {url}")
        print(f"To give it commands, open {url}#token={token}")
        print(
            f"Its data are generated, and its clock runs at {args.speed:g} times real time. Ctrl-C stops it.",
            flush=True,
        )

    with suppress(KeyboardInterrupt), tempfile.TemporaryDirectory(prefix="ems-demo-") as folder:
        run_until_stopped(run_demo(Path(folder), port, token, args.speed, announce))
