"""What tests share: sites on disk, and tools that may be absent."""

import csv
import json
import os
import shutil
from datetime import datetime, timedelta
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"


def missing(what):
    """Skip on a user's machine; fail in CI, where everything is installed."""
    if os.environ.get("CI"):
        pytest.fail(f"{what} is missing")
    pytest.skip(f"{what} is missing")


def program(name):
    """The path of an installed program."""
    return shutil.which(name, path=os.environ.get("PATH", "") + ":/usr/sbin") or missing(name)


def write_site(folder, columns=None, *, step_minutes=60, start="2024-01-01T00:00:00+00:00", **sections):
    """Writes `site.yaml` from its sections, and `data.csv` from lists by column name. Returns the site's path."""
    site = {"version": 1}
    if columns:
        first = datetime.fromisoformat(start)
        with (folder / "data.csv").open("w", newline="") as file:
            writer = csv.writer(file)
            writer.writerow(["timestamp", *columns])
            for index, row in enumerate(zip(*columns.values(), strict=True)):
                writer.writerow([(first + timedelta(minutes=index * step_minutes)).isoformat(), *map(float, row)])
        site |= {"data_file": "data.csv", "load": {"series": {"column": "load_kw"}}}
    path = folder / "site.yaml"
    path.write_text(json.dumps(site | sections, indent=1))
    return path
