"""What benchmarks share."""

import time
from contextlib import redirect_stdout
from pathlib import Path

from ems.cli.main import main as ems


def best_s(work, repeats):
    times_s = []
    for _ in range(repeats):
        start_s = time.perf_counter()
        work()
        times_s.append(time.perf_counter() - start_s)
    return min(times_s)


def starter(folder):
    with redirect_stdout(None):
        ems(["init", folder])
    return Path(folder) / "site.yaml"


def memory_mb(pid, kind):
    """On Linux: `VmRSS` for what a process holds now, `VmHWM` for its peak."""
    return int(Path(f"/proc/{pid}/status").read_text().split(f"{kind}:")[1].split()[0]) * 1024 / 1e6
