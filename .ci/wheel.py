"""Builds the wheel, installs it without extras outside the checkout, and tries it as a new user would."""

import json
import re
import signal
import subprocess
import sys
import tempfile
import threading
import time
import urllib.request
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
DEADLINE_S = 180
WORK = (
    "check site.yaml",
    "inspect data.csv --column price",
    "simulate site.yaml --trace trace.csv",
    "hil site.yaml --days 1",
    "hil site.yaml --days 0.2 --strategy lookahead",
    "hil site.yaml --days 0.2 --strategy mpc",
    f"reliability {ROOT}/configs/feeder.yaml",
)
NEED_AN_EXTRA = ("size site.yaml --out out", "tune site.yaml --out out", "simulate site.yaml --report report.html")


def install(folder):
    pip = [sys.executable, "-m", "pip", "--quiet", "--quiet"]
    subprocess.run([*pip, "wheel", "--no-deps", "--wheel-dir", folder, ROOT], check=True)
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", folder / "venv"], check=True)
    subprocess.run([*pip, "--python", folder / "venv/bin/python", "install", *folder.glob("*.whl")], check=True)
    return folder / "venv/bin/ems"


def try_commands(ems, folder):
    def run(line):
        return subprocess.run([ems, *line.split()], cwd=folder, capture_output=True, text=True, timeout=DEADLINE_S)

    helps = [f"{name} --help" for name in re.findall(r"^  (\w+) ", run("--help").stdout, re.MULTILINE)]
    assert "demo --help" in helps
    for line in ("init", *WORK):
        done = run(line)
        assert done.returncode == 0, f"ems {line}\n{done.stdout}{done.stderr}"
    for line in (*helps, *NEED_AN_EXTRA):
        done = run(line)
        named = done.returncode == 2 and "'design' extra" in done.stderr
        assert named or (line in helps and done.returncode == 0), f"ems {line}\n{done.stderr}"


def try_demo(ems, folder):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with subprocess.Popen([ems, "demo", "--port", "0"], cwd=folder, stdout=subprocess.PIPE, text=True) as demo:
        watchdog = threading.Timer(DEADLINE_S, demo.kill)
        watchdog.start()
        try:
            address = next(found[0] for line in demo.stdout if (found := re.search(r"http://127\.0\.0\.1:\d+", line)))
            while json.load(direct.open(f"{address}/api/status", timeout=30))["load_kw"] is None:
                time.sleep(0.2)
            page = direct.open(address, timeout=30).read().decode()
            for path in re.findall(r'(?:src|href)="([\w./-]+\.(?:js|css))"', page):
                assert direct.open(f"{address}/{path.lstrip('/')}", timeout=30).read()
        finally:
            demo.send_signal(signal.SIGTERM)
            demo.wait()
            watchdog.cancel()
    assert demo.returncode == 0


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        command = install(Path(scratch))
        try_commands(command, scratch)
        try_demo(command, scratch)
    print("The wheel installs, and its commands and demo run.")
