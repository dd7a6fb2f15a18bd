"""Time and memory to load one year and ten years at one minute, beside pandas; and JSON at its size limit.

Run as `python -m benchmarks.long_series [SITE | --json]`. With a site, only its own loading is measured.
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
from ems.series.content import MAX_DOCUMENT_BYTES
from ems.site import load_site

SITE = {
    "version": 1,
    "timezone": "Europe/Berlin",
    "data_file": "data.csv",
    "load": {"series": {"column": "load_kw"}},
    "pv": [{"name": "roof", "rated_kw": 10, "series": {"column": "pv_kw_per_kw"}}],
    "grid": {"import_limit_kw": 50, "buy": {"series": {"column": "price"}}},
}
# The text before the rows, a row from its Unix time, and the text after. Short rows cost most for their size.
JSON_SHAPES = {
    "objects": ('{"unit":"kW","data":[', lambda s: f'{{"time":"{np.datetime64(s, "s")}Z","load":{s % 997}.5}}', "]}"),
    "nested objects": ("[", lambda s: f'{{"t":{s},"load":{{"kW":{s % 7}}}}}', "]"),
    "pairs": ('{"unit":"kW","data":[', lambda s: f"[{s},{s % 7}]", "]}"),
    "keyed by time": ('{"unit":"kW","data":{', lambda s: f'"{s}":{s % 7}', "}}"),
    "lists": None,
}


def write_json(path: Path, shape: str) -> None:
    """As many minutes as the limit allows."""
    first_s, room = 1_420_070_400, MAX_DOCUMENT_BYTES - 100
    if JSON_SHAPES[shape] is None:
        times_s = range(first_s, first_s + room // 13 * 60, 60)
        lists = {"time": list(times_s), "load_kw": [s % 7 for s in times_s]}
        path.write_text(json.dumps(lists, separators=(",", ":")))
        return
    before, row, after = JSON_SHAPES[shape]
    count = room // (len(row(first_s + 996 - first_s % 997)) + 1)
    path.write_text(before + ",".join(row(first_s + 60 * minute) for minute in range(count)) + after)


def json_at_its_limit() -> None:
    print("JSON at its limit: the whole process's peak in `ems inspect`, and in json.loads alone")
    for shape in JSON_SHAPES:
        with tempfile.TemporaryDirectory() as folder:
            write_json(path := Path(folder) / "data.json", shape)
            inspect = f"from ems.cli.main import main; assert not main(['inspect', '--json', {str(path)!r}])"
            ours, peer = peak_mb(inspect), peak_mb(f"import json; json.load(open({str(path)!r}))")
            print(f"  {shape:<16}{path.stat().st_size / 2**20:>5.1f} MiB{ours:>7.0f} MB{peer:>7.0f} MB")
    print("Target: under 1,000 MB.")


def peak_mb(code: str) -> float:
    # Unlike getrusage, this does not count what the parent held when it forked.
    report = "print([line.split()[1] for line in open('/proc/self/status') if 'VmHWM' in line][0])"
    return int(subprocess.check_output([sys.executable, "-c", f"{code}; {report}"]).split()[-1]) * 1024 / 1e6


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
    parser.add_argument("--json", action="store_true", help="measure JSON at its size limit")
    parser.add_argument("--here", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.here:
        load_here(args.here, args.site)
    elif args.json:
        json_at_its_limit()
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
