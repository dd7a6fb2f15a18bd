"""One write to InfluxDB: 1.x by `/write`, 2.x and 3.x by influxdb-client's `/api/v2/write`."""

import asyncio
import base64
import gzip
import json
import ssl
from collections.abc import Mapping
from typing import NamedTuple, Protocol

import aiohttp

from ems.site.outputs import InfluxDb

TIMEOUT_S = 30.0
STORED = 204
NO_ANSWER = 0
_LONGEST_REPLY_BYTES = 65_536


class Reply(NamedTuple):
    status: int
    message: str = ""
    retry_after_s: float = 0.0


class _Transport(Protocol):
    async def write(self, body: bytes) -> Reply: ...
    async def close(self) -> None: ...


class Client:
    def __init__(self, settings: InfluxDb, secret: str, tls: ssl.SSLContext | None) -> None:
        self._secret = secret
        self._transport: _Transport = (_Version2 if settings.bucket else _Version1)(settings, secret, tls)

    async def write(self, lines: list[bytes]) -> Reply:
        try:
            async with asyncio.timeout(TIMEOUT_S):
                reply = await self._transport.write(b"\n".join(lines))
        except aiohttp.ClientResponseError:
            # Its text would hold the request's headers.
            reply = Reply(NO_ANSWER, "the answer is not HTTP")
        except (aiohttp.ClientError, OSError, UnicodeError) as error:
            reply = Reply(NO_ANSWER, str(error) or f"no answer in {TIMEOUT_S:g} s")
        message = reply.message.replace(self._secret, "***") if self._secret else reply.message
        return reply._replace(message=" ".join(message.split()))

    async def close(self) -> None:
        await self._transport.close()


class _Version1:
    def __init__(self, settings: InfluxDb, secret: str, tls: ssl.SSLContext | None) -> None:
        self._url, self._database = settings.url, str(settings.database)
        login = base64.b64encode(f"{settings.username}:{secret}".encode()).decode()
        self._session = aiohttp.ClientSession(
            headers={"Authorization": f"Basic {login}"} if settings.username else None,
            connector=aiohttp.TCPConnector(ssl=tls or True, keepalive_timeout=settings.send_seconds + 60),
        )

    async def write(self, body: bytes) -> Reply:
        packed = await asyncio.to_thread(gzip.compress, body, 6)
        request = "write", {"db": self._database}, packed
        reply = await self._post(*request)
        if reply.status == 404 and "database not found" in reply.message:
            name = self._database.replace("\\", "\\\\").replace('"', '\\"')
            await self._post("query", {"q": f'CREATE DATABASE "{name}"'}, None)
            reply = await self._post(*request)
        return reply

    async def _post(self, path: str, query: Mapping[str, str], packed: bytes | None) -> Reply:
        headers = {"Content-Encoding": "gzip", "Content-Type": "text/plain; charset=utf-8"} if packed else None
        url = f"{self._url}/{path}"
        async with self._session.post(url, params=query, data=packed, headers=headers, allow_redirects=False) as answer:
            body = b""
            while len(body) < _LONGEST_REPLY_BYTES and (more := await answer.content.readany()):
                body += more
            return _reply(answer.status, body, answer.headers)

    async def close(self) -> None:
        await self._session.close()


class _Version2:
    def __init__(self, settings: InfluxDb, secret: str, tls: ssl.SSLContext | None) -> None:
        from influxdb_client.client.influxdb_client_async import InfluxDBClientAsync

        self._bucket = settings.bucket
        # 3.x has no organisations, but the client insists on one.
        self._client = InfluxDBClientAsync(
            settings.url,
            token=secret or None,
            org=settings.org or "-",
            timeout=TIMEOUT_S * 1000,
            enable_gzip=True,
            allow_redirects=False,
            ssl_context=tls,
        )
        self._api = self._client.write_api()

    async def write(self, body: bytes) -> Reply:
        from influxdb_client.rest import ApiException

        try:
            stored = await self._api.write(self._bucket, record=body)
        except ApiException as error:
            return _reply(error.status or NO_ANSWER, error.body or b"", error.headers or {})
        return Reply(STORED) if stored else Reply(200, "this is not how InfluxDB acknowledges a write")

    async def close(self) -> None:
        await self._client.close()


def _reply(status: int, body: bytes | str, headers: Mapping[str, str]) -> Reply:
    text = (body.decode(errors="replace") if isinstance(body, bytes) else body)[:_LONGEST_REPLY_BYTES]
    try:
        parsed = json.loads(text)
        text = str(parsed.get("message") or parsed["error"])
    except (ValueError, LookupError, AttributeError, RecursionError):
        pass
    wait = headers.get("Retry-After", "")
    return Reply(status, text, float(wait) if wait.isascii() and wait.isdigit() else 0.0)
