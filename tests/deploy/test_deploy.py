"""What can be checked of deploy/ without systemd running, Docker or Grafana."""

import json
import re
import subprocess
import sys
import time
from pathlib import Path

from ruamel.yaml import YAML

from ems.site import load_site
from ems.telemetry.status import Alarm
from tests.servers import influxd
from tests.support import ROOT, program
from tests.telemetry.support import AWKWARD, rows, status_at, telemetry_in

DEPLOY = ROOT / "deploy"


def test_systemd_accepts_the_unit_and_finds_it_hardened(tmp_path):
    unit = tmp_path / "ems.service"
    # The check wants the program to exist.
    unit.write_text(
        (DEPLOY / unit.name).read_text().replace("/opt/electrical-hub/current/bin", str(Path(sys.executable).parent))
    )
    analyze = program("systemd-analyze")
    verified = subprocess.run([analyze, "verify", "--recursive-errors=no", unit], capture_output=True, text=True)
    assert (verified.returncode, verified.stderr) == (0, "")
    rated = subprocess.run(
        [analyze, "security", "--offline=true", "--threshold=25", unit], capture_output=True, text=True
    )
    assert rated.returncode == 0, rated.stdout + rated.stderr


def test_the_install_script_parses():
    assert subprocess.run(["sh", "-n", DEPLOY / "install.sh"]).returncode == 0


def test_compose_mounts_files_that_exist_and_passes_the_sites_secrets(ems):
    services = YAML(typ="safe").load(DEPLOY / "compose.yaml")["services"]
    for service in services.values():
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
        assert all((DEPLOY / mount.partition(":")[0]).exists() for mount in service["volumes"] if mount.startswith("."))
    path = DEPLOY / "site" / "site.yaml"
    assert set(re.findall(r"\$\{(\w+)\}", path.read_text())) == set(services["ems"]["environment"])
    assert {load_site(path).mqtt.host, "influxdb"} < set(services)
    assert ems("check", path).code == 0


async def test_every_query_of_the_dashboard_finds_what_a_site_writes(tmp_path):
    dashboard = json.loads((DEPLOY / "grafana" / "dashboard.json").read_text())
    with influxd(tmp_path) as server:
        async with telemetry_in(tmp_path, name=AWKWARD, influxdb={"url": server.url, "database": "ems"}) as telemetry:
            then_s = time.time() - 10
            alarms = (Alarm("key", "Cause.", then_s),)
            telemetry.publish(status_at(0, time_s=then_s, alarms=alarms, spilled_kw=0.0, unserved_kw=0.0))
            telemetry.commands.resume(b"", "a test")
            await telemetry.flush()
        assert rows(server, dashboard["templating"]["list"][1]["query"]) == [{"key": "site", "value": AWKWARD}]
        variables = {"$site": AWKWARD.replace("/", r"\/"), "$timeFilter": "time > now() - 1h", "$__interval": "1m"}
        for panel in dashboard["panels"]:
            query = re.sub(r"\$\w+", lambda name: variables[name[0]], panel["targets"][0]["query"])
            assert any(None not in row.values() for row in rows(server, query)), panel["title"]
