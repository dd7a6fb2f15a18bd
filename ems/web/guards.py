"""Who may ask what: the Host header, other sites' pages, the token and the rate of requests."""

import hmac
import ipaddress
import socket
from collections.abc import Awaitable, Callable
from urllib.parse import urlsplit

from aiohttp import web

from ems.errors import InputError
from ems.site.model import Site
from ems.site.outputs import is_loopback
from ems.telemetry.rate import Rate

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]

SHORTEST_TOKEN = 16
REQUESTS_PER_S, REQUEST_BURST = 100, 300
_MOST_PEERS = 1000
_READS = ("GET", "HEAD")


class Denied(Exception):
    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


def token_of(site: Site) -> str | None:
    token = site.web.token.reveal() if site.web.token else None
    if token is not None and not (len(token) >= SHORTEST_TOKEN and all("!" <= letter <= "~" for letter in token)):
        raise InputError(
            f"{site.place('web.token')}: give at least {SHORTEST_TOKEN} ASCII characters, without spaces. "
            "`openssl rand -hex 16` makes a good one."
        )
    return token


class Guard:
    def __init__(self, site: Site) -> None:
        self._settings = site.web
        self._token = token_of(site)
        own = socket.gethostname().lower()
        self._names = {site.web.host, *site.web.allowed_hosts, *((own, f"{own}.local") if site.web.exposed else ())}
        self._rates: dict[str | None, Rate] = {}

    def admit(self, request: web.Request) -> None:
        """Raises `Denied`."""
        if len(self._rates) > _MOST_PEERS:
            self._rates.clear()
        if not self._rates.setdefault(request.remote, Rate(REQUESTS_PER_S, REQUEST_BURST)).allows():
            raise Denied(429, "Too many requests. Wait a second.")
        host = request.headers.get("Host", "")
        if not self._is_ours(_name_in(f"//{host}")):
            raise Denied(403, "This gateway does not go by that name. Add it to web.allowed_hosts.")
        if self._is_cross_site(request, host):
            raise Denied(403, "Requests from other sites' pages are refused.")
        # The page's own files hold nothing of the site, and must load to ask for the token.
        is_file = request.path == "/" or request.path.startswith("/static/")
        if request.method not in _READS or (self._settings.exposed and not is_file):
            self._require_token(request)

    def _require_token(self, request: web.Request) -> None:
        if self._token is None:
            raise Denied(403, "Commands are off. Set web.token in the site file to allow them.")
        scheme, _, given = request.headers.get("Authorization", "").partition(" ")
        matches = hmac.compare_digest(given.strip().encode(errors="replace"), self._token.encode())
        if scheme.lower() != "bearer" or not matches:
            raise Denied(401, "This needs the site's token, sent as `Authorization: Bearer TOKEN`.")

    def _is_ours(self, name: str) -> bool:
        if name in self._names or is_loopback(name):
            return True
        try:
            ipaddress.ip_address(name)
        except ValueError:
            return False
        # Only a name can be pointed at us by a stranger's DNS.
        return self._settings.exposed

    def _is_cross_site(self, request: web.Request, host: str) -> bool:
        origin = request.headers.get("Origin")
        fetched_by = request.headers.get("Sec-Fetch-Site")
        if fetched_by in ("cross-site", "same-site"):
            # Following a link to the page is the one thing that another site may cause.
            return not (request.method == "GET" and request.headers.get("Sec-Fetch-Dest") == "document")
        if origin is None or origin.partition("://")[2].lower() == host.lower():
            return False
        return _name_in(origin) not in self._settings.allowed_hosts


def _name_in(url: str) -> str:
    try:
        parts = urlsplit(url)
        return "" if parts.username is not None else (parts.hostname or "").rstrip(".")
    except ValueError:
        return ""
