"""Real servers on loopback, which a test can stop and start again: `with mosquitto(tmp_path) as broker: ...`."""

import asyncio
import os
import random
import socket
import subprocess
import tempfile
import time
import urllib.request
from pathlib import Path

from tests.support import program

_claims = []


def free_port():
    """A port that no other test gets, below the range from which the system picks for outgoing connections."""
    import fcntl

    folder = Path(tempfile.gettempdir()) / f"ems-test-ports-{os.getuid()}"
    folder.mkdir(exist_ok=True)
    while True:
        port = random.SystemRandom().randrange(20000, 32000)
        claim = (folder / str(port)).open("w")
        try:
            fcntl.flock(claim, fcntl.LOCK_EX | fcntl.LOCK_NB)
            with socket.socket() as probe:
                probe.bind(("127.0.0.1", port))
        except OSError:
            claim.close()
            continue
        _claims.append(claim)
        if len(_claims) > 200:
            _claims.pop(0).close()
        return port


async def until(condition, seconds=60):
    """Waits until `condition()` is true, and returns its value."""
    async with asyncio.timeout(seconds):
        while not (value := condition()):  # noqa: ASYNC110
            await asyncio.sleep(0.01)
    return value


class Server:
    """A child process that listens on `port`. Its output goes to `log`."""

    def __init__(self, command, port, log, health_path=None):
        self.command, self.port, self.log = [str(word) for word in command], port, log
        self.url = f"http://127.0.0.1:{port}"
        self._health_path = health_path
        self._process = None

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop(kill=True)

    def start(self):
        with self.log.open("ab") as log:
            self._process = subprocess.Popen(self.command, stdout=log, stderr=log, cwd=self.log.parent)
        deadline = time.monotonic() + 120
        while not self._answers():
            if self._process.poll() is not None or time.monotonic() > deadline:
                self.stop(kill=True)
                raise RuntimeError(f"{self.command[0]} did not start:\n{self.log.read_text()}")
            time.sleep(0.02)

    def stop(self, kill=False):
        if self._process is not None:
            self._process.kill() if kill else self._process.terminate()
            self._process.wait(60)
            self._process = None

    def get(self, path):
        """The body of an HTTP answer."""
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(self.url + path, timeout=30) as answer:
            return answer.read().decode()

    def _answers(self):
        try:
            socket.create_connection(("127.0.0.1", self.port), timeout=1).close()
            if self._health_path:
                self.get(self._health_path)
        except OSError:
            return False
        return True


def mosquitto(folder, *, port=None, users=None, settings=""):
    """`users` maps names to passwords; `settings` are further lines of mosquitto.conf."""
    port = port or free_port()
    # Started by root, it would otherwise become a user who cannot read the test's folder.
    lines = ["user root", "set_tcp_nodelay true", f"listener {port} 127.0.0.1"]
    lines.append(f"allow_anonymous {'false' if users else 'true'}")
    if users:
        passwords = folder / "mosquitto.passwords"
        passwords.write_text("".join(f"{name}:{password}\n" for name, password in users.items()))
        subprocess.run([program("mosquitto_passwd"), "-U", passwords], check=True, capture_output=True)
        lines.append(f"password_file {passwords}")
    config = folder / "mosquitto.conf"
    config.write_text("\n".join([*lines, settings, ""]))
    return Server([program("mosquitto"), "-c", config], port, folder / "mosquitto.log")


def influxd(folder, *, port=None, auth=False):
    """InfluxDB 1.x, without any database. Its data survive a restart."""
    port, home = port or free_port(), folder / "influxd"
    config = folder / "influxd.conf"
    config.write_text(f"""
reporting-enabled = false
reporting-disabled = true
bind-address = "127.0.0.1:{free_port()}"
[meta]
dir = "{home}/meta"
[data]
dir = "{home}/data"
wal-dir = "{home}/wal"
[monitor]
store-enabled = false
[http]
bind-address = "127.0.0.1:{port}"
auth-enabled = {"true" if auth else "false"}
log-enabled = false
""")
    return Server([program("influxd"), "-config", config], port, folder / "influxd.log", "/ping")


def victoria_metrics(folder, *, port=None):
    """VictoriaMetrics, which takes InfluxDB 2.x writes. Get /internal/force_flush before a query."""
    port = port or free_port()
    command = [
        program("victoria-metrics"),
        f"-httpListenAddr=127.0.0.1:{port}",
        f"-storageDataPath={folder / 'victoria-metrics'}",
        "-retentionPeriod=100y",
        "-memory.allowedBytes=64MB",
    ]
    return Server(command, port, folder / "victoria-metrics.log", "/health")
