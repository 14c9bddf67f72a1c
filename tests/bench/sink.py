"""Takes uploads as Bullhorn would, and drops them: `python -m tests.bench.sink PORT [PEM]`."""

import json
import socket
import socketserver
import ssl
import sys
import time

from tests.bench.origin import MIB, record

# The candidate in the URL chooses the bytes a second at which the body is read.
FAST, SLOW, CRAWLING = 1, 2, 3
_RATES = {f"/Candidate/{SLOW}/": 128 * MIB, f"/Candidate/{CRAWLING}/": MIB // 4}
_STORED = json.dumps({"fileId": 1, "data": record(FAST, 1, 1)}).encode()
_EMPTY_LIST = b'{"data": []}'
_SCRATCH = memoryview(bytearray(4 * MIB))


def drop(connection, length, rate=None):
    """Read up to `length` bytes, and return how many came. Only those on TLS are copied."""
    scratch = _SCRATCH if rate is None else _SCRATCH[: rate // 64]
    flags = 0 if isinstance(connection, ssl.SSLSocket) else socket.MSG_TRUNC
    started, received = time.monotonic(), 0
    while received < length:
        count = connection.recv_into(scratch, min(len(scratch), length - received), flags)
        if not count:
            break
        received += count
        if rate:
            time.sleep(max(started + received / rate - time.monotonic(), 0))
    return received


def read_head(connection):
    """The first line and the headers, and none of the body. None at the connection's end."""
    head = bytearray()
    while not head.endswith(b"\r\n\r\n"):
        if not (byte := connection.recv(1)):
            return None
        head += byte
    first, *lines = head.decode().strip().split("\r\n")
    return first, {
        name.lower(): value for name, _, value in (line.partition(": ") for line in lines)
    }


class _Handler(socketserver.BaseRequestHandler):
    def handle(self):
        while head := read_head(self.request):
            line, headers = head
            length = int(headers.get("content-length", 0))
            rate = next((rate for mark, rate in _RATES.items() if mark in line), None)
            if drop(self.request, length, rate) < length:
                return
            body = _EMPTY_LIST if "/fileAttachments" in line else _STORED
            self.request.sendall(
                b"HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n%b" % (len(body), body)
            )


class _Server(socketserver.ThreadingTCPServer):
    request_queue_size = 1024


if __name__ == "__main__":
    server = _Server(("127.0.0.1", int(sys.argv[1])), _Handler)
    if certificate := sys.argv[2:]:
        context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        context.load_cert_chain(*certificate)
        server.socket = context.wrap_socket(server.socket, server_side=True)
    server.serve_forever()
