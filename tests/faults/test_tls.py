"""A vendor on TLS that hangs up right after its last byte, while the gateway is not reading."""

import asyncio
import socketserver
import ssl
import threading
from contextlib import contextmanager

import pytest
import trustme

from gateway.sandbox import Fault
from tests.faults.accounts import MIB, image, same
from tests.support.client import path_of


class Server(socketserver.ThreadingTCPServer):
    daemon_threads = True
    request_queue_size = 64


@contextmanager
def abrupt_storage(certificate, data):
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    certificate.configure_cert(context)

    class Handler(socketserver.BaseRequestHandler):
        def handle(self):
            with context.wrap_socket(self.request, server_side=True) as connection:
                connection.recv(MIB)
                connection.sendall(b"HTTP/1.1 200 OK\r\nConnection: close\r\n")
                connection.sendall(b"Content-Length: %d\r\n\r\n%b" % (len(data), data))

    with Server(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        try:
            yield f"https://127.0.0.1:{server.server_address[1]}/"
        finally:
            server.shutdown()


@pytest.mark.parametrize(
    ("size", "at_once"), [(300_000, 40), (MIB, 40), (8 * MIB, 2), (33 * MIB, 1)]
)
async def test_the_last_bytes_are_not_lost(start_gateway, vendors, tmp_path, size, at_once):
    async def download_slowly():
        received = bytearray()
        async with api.stream("GET", path_of(file, "/content")) as reply:
            async for chunk in reply.aiter_raw():
                received += chunk
                await asyncio.sleep(0.002)
        assert same(received, image(size))

    authority, bullhorn = trustme.CA(), vendors["bullhorn"]
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    api = await start_gateway(ca_file=str(tmp_path / "ca.pem"))
    file = await api.add("bullhorn", "Candidate/123", "scan.png", image(size))
    with abrupt_storage(authority.issue_cert("127.0.0.1"), image(size)) as url:
        bullhorn.inject(Fault(redirect_to=url), on="download", times=None)
        await asyncio.gather(*(download_slowly() for _ in range(at_once)))
    assert bullhorn.count("download") == at_once
