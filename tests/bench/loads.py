"""The clients. They cost little, so that two cores are left to what is measured."""

import base64
import json
import math
import re
import socket
import subprocess
import time
from contextlib import contextmanager
from http.client import HTTPResponse
from urllib.parse import urljoin, urlsplit

from adapters.ids import Ref
from tests.bench.origin import MIB
from tests.bench.sink import drop, read_head
from tests.bench.stage import KEY

NO_CACHE = "Cache-Control: no-cache"
_TUS = "Tus-Resumable: 1.0.0"
_BOUNDARY = (
    b"----WebKitFormBoundaryq8Zr2LkT0vXc5HnA"  # a browser's: its length decides a search's speed
)
_PART = b'Content-Disposition: form-data; name="file"; filename="a.pdf"'
_OPENING = b"--%b\r\n%b\r\n\r\n" % (_BOUNDARY, _PART)
_CLOSING = b"\r\n--%b--\r\n" % _BOUNDARY
_SECONDS = {"us": 1e-6, "ms": 1e-3, "s": 1}


def file_url(gateway, file_id, connection="origin", tail="content"):
    attachment = Ref("Candidate/1", str(file_id)).id
    return f"{gateway.url}/v1/connections/{connection}/attachments/{attachment}/{tail}"


def list_url(gateway, candidate, connection="origin"):
    return f"{gateway.url}/v1/connections/{connection}/attachments?parent=Candidate/{candidate}"


def upload_url(gateway, candidate, connection="sink"):
    return list_url(gateway, candidate, connection) + "&name=a.pdf"


@contextmanager
def request(method, url, *headers):
    parts = urlsplit(url)
    target = url.removeprefix(f"http://{parts.netloc}")
    lines = [f"{method} {target} HTTP/1.1", f"Host: {parts.netloc}", "Connection: close"]
    with socket.create_connection((parts.hostname, parts.port), timeout=120) as connection:
        head = [*lines, f"Authorization: Bearer {KEY}", *headers, "", ""]
        connection.sendall("\r\n".join(head).encode())
        yield connection


def expect_success(connection):
    """The reply's headers."""
    line, headers = read_head(connection) or ("no reply", {})
    assert re.match(r"HTTP/1.1 20[014]", line), f"{line} {connection.recv(1000)}"
    return headers


def first_byte(url, *headers):
    """Milliseconds until the body starts."""
    started = time.perf_counter()
    with request("GET", url, *headers) as connection:
        expect_success(connection)
        assert connection.recv(1)
        waited = time.perf_counter() - started
        drop(connection, math.inf)
    return waited * 1000


def download(url, size, rate=None):
    """MiB a second. A chunked reply's framing counts as bytes, but not towards the speed."""
    started = time.perf_counter()
    with request("GET", url) as connection:
        expect_success(connection)
        received = drop(connection, math.inf, rate)
    assert size <= received < size * 1.001, f"{received} bytes of {size}"
    return size / MIB / (time.perf_counter() - started)


def upload(url, path, *, form=False, rate=None, size=None):
    """MiB a second."""
    opening, closing = (_OPENING, _CLOSING) if form else (b"", b"")
    size = size or path.stat().st_size
    kind = f"multipart/form-data; boundary={_BOUNDARY.decode()}" if form else "application/pdf"
    headers = (f"Content-Type: {kind}", f"Content-Length: {len(opening) + size + len(closing)}")
    started, step = time.perf_counter(), rate // 64 if rate else size
    with request("POST", url, *headers) as connection, path.open("rb") as file:
        connection.sendall(opening)
        for offset in range(0, size, step):
            connection.sendfile(file, offset, min(step, size - offset))
            if rate:
                time.sleep(max(started + offset / rate - time.perf_counter(), 0))
        if closing:
            connection.sendall(closing)
        expect_success(connection)
    return size / MIB / (time.perf_counter() - started)


def resumable_upload(gateway, candidate, path):
    """MiB a second, by tus in one piece, until the vendor has the file."""
    url, size = f"{gateway.url}/v1/connections/sink/uploads", path.stat().st_size
    fields = {"parent": f"Candidate/{candidate}", "filename": "a.pdf"}
    metadata = ",".join(f"{k} {base64.b64encode(v.encode()).decode()}" for k, v in fields.items())
    creation = (f"Upload-Length: {size}", f"Upload-Metadata: {metadata}", "Content-Length: 0")
    kind = "Content-Type: application/offset+octet-stream"
    started = time.perf_counter()
    with request("POST", url, _TUS, *creation) as connection:
        url = urljoin(url, expect_success(connection)["location"])
    with (
        request("PATCH", url, _TUS, kind, "Upload-Offset: 0", f"Content-Length: {size}") as patch,
        path.open("rb") as file,
    ):
        patch.sendfile(file)
        assert "attachment-id" in expect_success(patch)
    return size / MIB / (time.perf_counter() - started)


def get(url):
    """The body, past the cache."""
    with request("GET", url, NO_CACHE) as connection, HTTPResponse(connection) as reply:
        reply.begin()
        assert reply.status == 200, f"{reply.status} {reply.read(1000)}"
        return reply.read()


def post_json(url, value):
    body = json.dumps(value).encode()
    with request("POST", url, f"Content-Length: {len(body)}") as connection:
        connection.sendall(body)
        expect_success(connection)


def hammer(url, connections=32, seconds=2, key=KEY):
    """Requests a second, and the 99th percentile of their latency in milliseconds."""
    options = ["-t1", f"-c{connections}", f"-d{seconds}s", "-H", f"Authorization: Bearer {key}"]
    report = subprocess.check_output(["wrk", "--latency", *options, url], text=True)
    assert "Non-2xx" not in report, report
    assert "Socket errors" not in report, report
    number, unit = re.search(r"99%\s+([\d.]+)(\w+)", report).groups()
    rate = float(re.search(r"Requests/sec:\s+([\d.]+)", report)[1])
    return rate, float(number) * _SECONDS[unit] * 1000
