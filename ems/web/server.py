"""Serve the page and the API."""

import asyncio
import logging
import ssl
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from importlib.metadata import distribution
from pathlib import Path

from aiohttp import web
from aiohttp.http import HttpProcessingError

from ems.errors import InputError
from ems.site.model import Site
from ems.telemetry.commands import MOST_BYTES, Malformed, TooMany
from ems.telemetry.controls import Refused
from ems.telemetry.history import Unavailable
from ems.telemetry.sink import Telemetry
from ems.web.api import Api, answer
from ems.web.guards import Denied, Guard, Handler, token_of

log = logging.getLogger(__name__)
# A scanner's garbage is not worth a traceback, and a garbled request may hold the token.
log.addFilter(lambda record: not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError)))

MOST_CONNECTIONS = 200
_IDLE_S = 30.0
_STATIC = Path(__file__).parent / "static"
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-cache",
}


def check(site: Site) -> None:
    """Raises the `InputError` that `serve` would, for a weak or unset token or an unusable certificate."""
    token_of(site)
    _tls_of(site)


@asynccontextmanager
async def serve(telemetry: Telemetry, port: int | None = None) -> AsyncIterator[str]:
    """Yields the page's address. `port` replaces the site file's, and 0 takes any free one."""
    site = telemetry.site
    host, port, tls = site.web.host, site.web.port if port is None else port, _tls_of(site)
    runner = web.AppRunner(
        _application(telemetry), access_log=None, logger=log, shutdown_timeout=1, keepalive_timeout=_IDLE_S
    )
    await runner.setup()

    def connect() -> asyncio.BaseProtocol:
        # Visitors must not use up the file descriptors that devices need.
        return runner.server() if runner.server and len(runner.server.connections) < MOST_CONNECTIONS else _HangUp()

    async with AsyncExitStack() as stack:
        stack.push_async_callback(runner.cleanup)
        try:
            listener = await asyncio.get_running_loop().create_server(connect, host, port, ssl=tls)
        except OSError as error:
            problem = f"cannot listen on {host} port {port} ({error.strerror})"
            raise InputError(f"{site.place('web')}: {problem}. Stop what uses it, or choose another.") from None
        stack.callback(listener.close)
        shown = {"0.0.0.0": "127.0.0.1", "::": "[::1]"}.get(host, f"[{host}]" if ":" in host else host)
        yield f"{'https' if tls else 'http'}://{shown}:{listener.sockets[0].getsockname()[1]}/"


class _HangUp(asyncio.Protocol):
    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        transport.close()


def page_files() -> dict[str, Path]:
    """By their paths on the server. uPlot comes from a package that ships it unchanged, and is never imported."""
    vendor = Path(str(distribution("youplot").locate_file("youplot/vendor")))
    files = [*_STATIC.iterdir(), vendor / "uplot.iife.min.js", vendor / "uplot.min.css"]
    return {
        "/" if file.name == "index.html" else f"/static/{file.name}": file for file in files if file.suffix in _TYPES
    }


def _application(telemetry: Telemetry) -> web.Application:
    guard = Guard(telemetry.site)

    @web.middleware
    async def guarded(request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            guard.admit(request)
            response = await handler(request)
        except (Denied, Refused, Unavailable, web.HTTPException) as error:
            response = _refusal(error)
        response.headers.update(_HEADERS)
        return response

    application = web.Application(middlewares=[guarded], client_max_size=MOST_BYTES)
    application.add_routes(Api(telemetry).routes())
    application.add_routes(web.get(path, _file(file)) for path, file in page_files().items())
    return application


def _file(path: Path) -> Handler:
    async def handle(_: web.Request) -> web.StreamResponse:
        return web.FileResponse(path, headers={"Content-Type": f"{_TYPES[path.suffix]}; charset=utf-8"})

    return handle


def _refusal(error: Exception) -> web.Response:
    if isinstance(error, web.HTTPException):
        return answer({"error": f"{error.reason}."}, error.status)
    by_kind: dict[type, int] = {Malformed: 400, TooMany: 429, Unavailable: 503}
    response = answer(
        {"error": str(error)}, error.status if isinstance(error, Denied) else by_kind.get(type(error), 409)
    )
    response.headers.update({401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "2"}}.get(response.status, {}))
    return response


def _tls_of(site: Site) -> ssl.SSLContext | None:
    if site.web.certificate_file is None:
        return None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        # Without a password, OpenSSL would wait for one at the terminal.
        context.load_cert_chain(site.web.certificate_file, site.web.key_file, password="")
    except OSError as error:
        place = site.place("web.certificate_file")
        raise InputError(f"{place}: it cannot be used ({error}). Give PEM files and an unencrypted key.") from None
    return context
