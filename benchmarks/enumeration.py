"""Enumerating the island's 16,800 plants under four strategies, beside the thesis that defined the grid."""

import argparse
import tempfile
from pathlib import Path

from benchmarks.sizing_speed import EXAMPLE, command
from ems.api import load_site, with_values
from ems.sizing.study import Study

# Bhuiyan (2014), Table 4.5: 930 evaluations in 3,577 s.
THESIS_S_EACH = 3577 / 930


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("site", nargs="?", type=Path, default=EXAMPLE.with_name("island.yaml"))
    path = parser.parse_args().site
    count = Study(with_values(load_site(path), {"sizing.method": "enumerate"})).evaluations
    with tempfile.TemporaryDirectory() as folder:
        for name in ("first run", "again"):
            wall_s, _, peak_mb = command(path, folder, "--method", "enumerate", "--workers", 2)
            print(f"{count:,} designs on two cores, {name}: {wall_s:.1f} s, {peak_mb:.0f} MB (target 15 s)")
    print(f"at the thesis's published pace, on its hardware: {count * THESIS_S_EACH / 3600:.0f} hours")


if __name__ == "__main__":
    main()
