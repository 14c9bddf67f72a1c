"""An HTTP proxy that tunnels with CONNECT."""

from tests.support.relay import Relay


class ConnectProxy(Relay):
    """Takes every host name to mean loopback. `seen` has each request's target and credentials."""

    def __init__(self):
        super().__init__(upstream=None)
        self.seen = []
        self.refusing = False

    @property
    def address(self):
        return f"127.0.0.1:{self.port}"

    async def choose_port(self, reader, writer):
        first, *lines = (await reader.readuntil(b"\r\n\r\n")).decode().strip().split("\r\n")
        method, target, _ = first.split()
        headers = {name.lower(): text for name, text in (line.split(": ", 1) for line in lines)}
        self.seen.append((target, headers.get("proxy-authorization")))
        if self.refusing or method != "CONNECT":
            writer.write(b"HTTP/1.1 403 Forbidden\r\nContent-Length: 0\r\n\r\n")
            return None
        writer.write(b"HTTP/1.1 200 OK\r\n\r\n")
        return int(target.rpartition(":")[2])
