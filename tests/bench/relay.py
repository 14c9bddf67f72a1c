"""Puts a loopback port far away: `python -m tests.bench.relay PORT TO_PORT [ROUND_TRIP]`.

Bytes take half a round trip each way, however many are under way, and a new connection first waits
a whole one, as for TCP's handshake. Slow start and lost packets are not imitated.
"""

import asyncio
import sys
import time
from contextlib import suppress

import uvloop

ROUND_TRIP = 0.1


async def _carry(reader, writer, connected_at, round_trip):
    under_way = asyncio.Queue()

    async def take():
        with suppress(OSError):
            while data := await reader.read(1 << 20):
                under_way.put_nowait((max(time.monotonic(), connected_at), data))
        under_way.put_nowait((time.monotonic(), b""))

    async def deliver():
        while True:
            sent_at, data = await under_way.get()
            await asyncio.sleep(sent_at + round_trip / 2 - time.monotonic())
            if not data or writer.is_closing():
                return writer.close()
            writer.write(data)

    await asyncio.gather(take(), deliver())


async def _serve(port, to_port, round_trip):
    async def relay(reader, writer):
        connected_at = time.monotonic() + round_trip
        far_reader, far_writer = await asyncio.open_connection("127.0.0.1", to_port)
        await asyncio.gather(
            _carry(reader, far_writer, connected_at, round_trip),
            _carry(far_reader, writer, connected_at, round_trip),
        )

    server = await asyncio.start_server(relay, "127.0.0.1", port)
    await server.serve_forever()


if __name__ == "__main__":
    seconds = float(sys.argv[3]) if sys.argv[3:] else ROUND_TRIP
    uvloop.run(_serve(int(sys.argv[1]), int(sys.argv[2]), seconds))
