"""One bounded HTTP request, and its failure in a user's words. Addresses may hold secrets, so only hosts are named."""

import json
import os
import re
from collections.abc import Mapping
from contextlib import suppress
from email.utils import parsedate_to_datetime
from importlib.metadata import version
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from ems.errors import InputError

DEADLINE_SECONDS = 30.0
MAX_REPLY_BYTES = 4 * 2**20
_USER_AGENT = f"electrical-hub/{version('electrical-hub')}"
_REFUSED_RETRY_S = 3600.0
_LIMITED_RETRY_S = 600.0
"""ENTSO-E bars a client for ten minutes once it has asked too often."""


class FeedError(Exception):
    def __init__(self, problem: str, retry_after_s: float = 0.0) -> None:
        super().__init__(problem)
        self.retry_after_s = retry_after_s


class PauseAsked(FeedError):
    """The provider itself has asked for the wait, so a restart does not end it."""


class Request(NamedTuple):
    url: str
    query: Mapping[str, str] = {}
    headers: Mapping[str, str] = {}
    body: Any = None
    """Posted as JSON."""


def checked_url(url: str) -> str:
    with suppress(ValueError):
        parts = urlsplit(url)
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0:
            return url
    raise InputError("url must begin with https:// or http:// and name a host. Correct it.")


async def fetch(request: Request, now_s: float) -> bytes | None:
    """The reply's body, or None if the provider has nothing for that time yet."""
    import aiohttp

    host = urlsplit(request.url).hostname
    headers = {"User-Agent": _USER_AGENT, **request.headers}
    method = "GET" if request.body is None else "POST"
    try:
        async with (
            aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(total=DEADLINE_SECONDS)) as session,
            # A redirect would carry the token to an address that the user never named.
            session.request(
                method, request.url, params=request.query, headers=headers, json=request.body, allow_redirects=False
            ) as reply,
        ):
            body = bytearray()
            async for chunk in reply.content.iter_chunked(2**16):
                body += chunk
                if len(body) > MAX_REPLY_BYTES:
                    raise FeedError(f"{host} sent more than the limit of {MAX_REPLY_BYTES >> 20} MiB.")
    except TimeoutError:
        raise FeedError(f"{host} did not answer within {DEADLINE_SECONDS:g} seconds.") from None
    except aiohttp.ClientSSLError:
        raise FeedError(f"no secure connection to {host} could be made. Check this machine's date.") from None
    except (aiohttp.ClientError, OSError, ValueError) as error:
        code = getattr(error, "errno", None)
        cause = os.strerror(code) if code and code > 0 else type(error).__name__
        raise FeedError(f"{host} cannot be reached ({cause}).") from None
    # ENTSO-E says so in a document, with status 200 or 400; Nord Pool with status 204.
    if reply.status == 204 or (reply.status in (200, 400) and b"No matching data found" in body[:4000]):
        return None
    if reply.status != 200:
        raise _refusal(f"{host} answered {reply.status}", reply.status, reply.headers, bytes(body), now_s)
    return bytes(body)


def _refusal(answer: str, status: int, headers: Mapping[str, str], body: bytes, now_s: float) -> FeedError:
    answer += f" ({reason})." if (reason := _reason(body)) else "."
    asked_s = _retry_after_s(headers.get("Retry-After", ""), now_s)
    if status in (401, 403) or b"UNAUTHENTICATED" in body:
        return FeedError(f"{answer} Check the token.", _REFUSED_RETRY_S)
    if status == 429:
        return PauseAsked(f"{answer} It is being asked too often.", asked_s or _LIMITED_RETRY_S)
    if status < 400:
        return FeedError(f"{answer} Redirects are not followed; set url to the new address.", _REFUSED_RETRY_S)
    return (PauseAsked if asked_s else FeedError)(
        f"{answer} Check the feed's keys." if status < 500 else answer, asked_s
    )


def _reason(body: bytes) -> str:
    """Open-Meteo's `reason`, Octopus's `detail`, Tibber's `message` or ENTSO-E's `text`."""
    text = body[:8000].decode(errors="replace")
    if match := re.search(r'"(?:reason|detail|message|title)":\s*("(?:[^"\\]|\\.)*")', text):
        with suppress(ValueError):
            return str(json.loads(match[1]))
    return match[1] if (match := re.search(r"<text>([^<]*)</text>", text)) else ""


def _retry_after_s(header: str, now_s: float) -> float:
    with suppress(ValueError, OverflowError):
        wait_s = float(header) if header.isdecimal() else parsedate_to_datetime(header).timestamp() - now_s
        return min(max(wait_s, 0.0), 6 * 3600.0)
    return 0.0
