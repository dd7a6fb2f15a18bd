"""1,000 simulated years of a feeder with a hub: as a command, in a running process, and without the compiler."""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from unittest.mock import patch

from benchmarks.feeders import add_arguments, feeder_of
from ems.network.reliability import simulated
from ems.site.editing import write_site

YEARS, TARGET_S = 1000, 5.0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_arguments(parser)
    with tempfile.TemporaryDirectory() as folder:
        feeder = feeder_of(parser.parse_args(), Path(folder))
        if feeder.network.hub.node is None:
            parser.error("the site places no hub; give --node")
        write_site(feeder.site, site := Path(folder) / "site.yaml")
        command = [sys.executable, "-m", "ems", "reliability", str(site), "--years", str(YEARS), "--json"]
        # The first run on a machine also compiles, which is not timed.
        simulated(feeder, YEARS, 0)

        began = time.perf_counter()
        subprocess.run(command, check=True, capture_output=True)
        command_s, began = time.perf_counter() - began, time.perf_counter()
        found = simulated(feeder, YEARS, 0)
        compiled_s, began = time.perf_counter() - began, time.perf_counter()
        with patch("ems.network.hub.can_compile", return_value=False):
            simulated(feeder, YEARS, 0)
        plain_s = time.perf_counter() - began

    before, after = found.without_hub.system(), found.final.system()
    print(
        f"{feeder.site.name}, {YEARS:,} years: SAIDI {before['saidi']:.4g} h, and {after['saidi']:.4g} h with the hub"
    )
    print(f"ems reliability, start to end  {command_s:6.2f} s  (target {TARGET_S:g} s)")
    print(f"the simulation alone           {compiled_s:6.2f} s")
    print(f"the same in plain Python       {plain_s:6.2f} s  ({plain_s / compiled_s:.1f} times as long)")


if __name__ == "__main__":
    main()
