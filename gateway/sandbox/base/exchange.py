"""A request as the routes see it. Its body is read here, where faults can interfere."""

import asyncio
import time
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl

import msgspec

from gateway.sandbox.base.blobs import CHUNK_SIZE, Blob
from gateway.sandbox.base.calls import Call
from gateway.sandbox.base.faults import Fault
from gateway.sandbox.base.listener import Request
from gateway.sandbox.base.replies import MalformedBody

# The cap on whatever is read into memory: everything but file content.
MAX_TEXT_SIZE = 16 * 1024 * 1024


class Reset(Exception):
    """Raised to reset the connection without a reply."""


class Hang(Exception):
    """Raised to keep the connection open without a reply."""


def paced_size(rate: float | None) -> int:
    """Return a chunk size that makes a slow transfer steady, without bursts."""
    return CHUNK_SIZE if rate is None else max(1, min(CHUNK_SIZE, int(rate / 50)))


def decode_object(document: bytes | bytearray) -> dict[str, Any]:
    try:
        return msgspec.json.decode(document, type=dict[str, Any])
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise MalformedBody(f"not a JSON object: {error}") from error


class Exchange:
    def __init__(self, request: Request, listener: str, directory: Path) -> None:
        self.request = request
        self.listener = listener
        self.method = request.method
        self.headers = request.headers
        self.raw_path, _, self.raw_query = request.raw_path.partition("?")
        self.query = dict(parse_qsl(self.raw_query, keep_blank_values=True))
        # The named groups of the route's pattern.
        self.params: dict[str, str] = {}
        self.fault = Fault()
        self.call = Call(
            "unknown",
            listener,
            self.method,
            self.raw_path,
            self.raw_query,
            "\r\n".join(f"{name}: {value}" for name, value in self.headers.items()),
            time.monotonic(),
        )
        self._directory = directory
        self._blobs: list[Blob] = []
        self._must_send_continue = self.headers.get("Expect", "").lower() == "100-continue"

    @property
    def content_type(self) -> str:
        return self.headers.get("Content-Type", "").partition(";")[0].strip().lower()

    @property
    def bearer_token(self) -> str | None:
        scheme, _, token = self.headers.get("Authorization", "").partition(" ")
        return token if scheme == "Bearer" else None

    async def read_chunk(self) -> bytes:
        """Return the next piece of the body, or b"" at its end. Raise Reset if it breaks off."""
        if self._must_send_continue and self.request.transport is not None:
            self._must_send_continue = False
            self.request.transport.write(b"HTTP/1.1 100 Continue\r\n\r\n")
        size = paced_size(self.fault.read_rate)
        for limit, abort in (
            (self.fault.reset_after_request_bytes, Reset),
            (self.fault.stop_reading_after, Hang),
        ):
            if limit is not None:
                if self.call.received >= limit:
                    raise abort
                size = min(size, limit - self.call.received)
        try:
            chunk = await self.request.content.read(size)
        except Exception as error:  # aiohttp has several for a lost or garbled body
            raise Reset from error
        self.call.received += len(chunk)
        if self.fault.read_rate is not None:
            await asyncio.sleep(len(chunk) / self.fault.read_rate)
        return chunk

    async def skip_body(self) -> None:
        while await self.read_chunk():
            pass

    async def read(self) -> bytes:
        body = bytearray()
        while chunk := await self.read_chunk():
            body += chunk
            if len(body) > MAX_TEXT_SIZE:
                raise MalformedBody("the body is too large")
        return bytes(body)

    async def json(self) -> dict[str, Any]:
        if self.content_type != "application/json":
            raise MalformedBody("the body must be application/json")
        return decode_object(await self.read())

    async def urlencoded(self) -> dict[str, str]:
        """Return the fields of a URL-encoded body. A body of any other type has none."""
        body = await self.read()
        if self.content_type != "application/x-www-form-urlencoded":
            return {}
        return dict(parse_qsl(body.decode(errors="replace"), keep_blank_values=True))

    def new_blob(self) -> Blob:
        self._blobs.append(Blob(self._directory))
        return self._blobs[-1]

    def remove_unkept_blobs(self) -> None:
        for blob in self._blobs:
            if not blob.kept:
                blob.remove()
