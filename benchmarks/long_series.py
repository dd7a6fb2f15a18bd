"""Time and memory to load one year and ten years at one minute, beside pandas.

Run as `python -m benchmarks.long_series [SITE]`. With a site, only its own loading is measured.
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from ems.models.loading import load_period
from ems.site import load_site

SITE = {
    "version": 1,
    "timezone": "Europe/Berlin",
    "data_file": "data.csv",
    "load": {"series": {"column": "load_kw"}},
    "pv": [{"name": "roof", "rated_kw": 10, "series": {"column": "pv_kw_per_kw"}}],
    "grid": {"import_limit_kw": 50, "buy": {"series": {"column": "price"}}},
}


def write_site(folder: Path, years: int) -> Path:
    random = np.random.default_rng(0)
    with (folder / "data.csv").open("w") as file:
        file.write("timestamp,load_kw,pv_kw_per_kw,price\n")
        for day in range(365 * years):
            stamps = (np.datetime64("2015-01-01T00:00:00") + (day * 1440 + np.arange(1440)) * 60).astype(str).tolist()
            rows = zip(stamps, random.random((1440, 3)).tolist(), strict=True)
            file.writelines(
                f"{stamp}+00:00,{load * 20:.3f},{pv:.4f},{price:.5f}\n" for stamp, (load, pv, price) in rows
            )
    (folder / "site.yaml").write_text(json.dumps(SITE))
    return folder / "site.yaml"


def load_here(reader: str, path: Path) -> None:
    """Prints the CPU seconds, the rise in peak memory in MB, and the rows."""
    site = load_site(path)
    if reader == "pandas":
        import pandas as pd
    before_kb, began = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.process_time()
    if reader == "pandas":
        rows = len(pd.to_datetime(pd.read_csv(site.data_file)["timestamp"], format="ISO8601", utc=True))
    else:
        rows = load_period(site).steps
    after_kb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(time.process_time() - began, (after_kb - before_kb) / 1024, rows)


def measure(reader: str, site: Path) -> tuple[float, float]:
    command = [sys.executable, "-m", "benchmarks.long_series", str(site), "--here", reader]
    seconds, megabytes, rows = map(float, subprocess.check_output(command).split())
    print(f"  {reader:<8}{rows:>11,.0f} rows{seconds:>8.2f} s{megabytes:>8.0f} MB")
    return seconds, megabytes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("site", type=Path, nargs="?")
    parser.add_argument("--years", type=int, default=10)
    parser.add_argument("--here", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.here:
        load_here(args.here, args.site)
    elif args.site:
        measure("ems", args.site)
    else:
        results = []
        for years in (1, args.years):
            with tempfile.TemporaryDirectory() as folder:
                site = write_site(Path(folder), years)
                print(f"{years} x 365 days, {site.with_name('data.csv').stat().st_size / 2**20:.0f} MB")
                results.append(measure("ems", site))
                print(f"  ems takes {results[-1][0] / measure('pandas', site)[0]:.2f} of pandas' time")
        seconds, memory = np.divide(results[1], results[0])
        print(f"{args.years} times the rows take {seconds:.1f} times the time and {memory:.1f} times the memory.")
        print(f"Target: about {args.years} for both.")


if __name__ == "__main__":
    main()
