"""Takes uploads as Bullhorn would, and has the kernel drop their bytes."""

import json
import socket
import socketserver
import sys
import time

from tests.bench.origin import MIB, record

# The candidate in the URL chooses the bytes a second at which the body is read.
FAST, SLOW, CRAWLING = 1, 2, 3
_RATES = {f"/Candidate/{SLOW}/": 128 * MIB, f"/Candidate/{CRAWLING}/": MIB // 4}
_STORED = json.dumps({"fileId": 1, "data": record(FAST, 1, 1)}).encode()
_EMPTY_LIST = b'{"data": []}'


def drop(connection, length, rate=None):
    """Read up to `length` bytes without copying them, and return how many came."""
    scratch = bytearray(4 * MIB if rate is None else rate // 64)
    started, received = time.monotonic(), 0
    while received < length:
        count = connection.recv_into(
            scratch, min(len(scratch), length - received), socket.MSG_TRUNC
        )
        if not count:
            break
        received += count
        if rate:
            time.sleep(max(started + received / rate - time.monotonic(), 0))
    return received


def read_head(connection):
    """The first line and the headers, and none of the body. None at the connection's end."""
    while (seen := connection.recv(16384, socket.MSG_PEEK)) and b"\r\n\r\n" not in seen:
        time.sleep(0.001)
    if not seen:
        return None
    first, *lines = connection.recv(seen.index(b"\r\n\r\n") + 4).decode().strip().split("\r\n")
    return first, dict(line.lower().split(": ", 1) for line in lines)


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
    _Server(("127.0.0.1", int(sys.argv[1])), _Handler).serve_forever()
