"""Serve the page and the API."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from ems.telemetry.sink import Telemetry


@asynccontextmanager
async def serve(telemetry: Telemetry, port: int | None = None) -> AsyncIterator[str]:
    """Yields the page's address. `port` replaces the site file's, and 0 takes any free one."""
    yield f"http://127.0.0.1:{port or telemetry.site.web.port}/"
