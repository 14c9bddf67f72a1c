"""How soon a write through one replica wakes a crowd that waits on another's feed."""

import json
import selectors
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from statistics import median
from urllib.parse import urlsplit

from gateway.server.open_files import raise_open_files_limit
from tests.bench import loads, sink
from tests.bench.origin import SMALL
from tests.bench.report import spread
from tests.bench.stage import KEY
from tests.support.redis_server import wait_until

_READERS = 1000
_TARGET = 200  # milliseconds
_FEED = "/v1/connections/sink/events"
_SETTLING_SECONDS = 1.5  # nothing outside tells when the last reader has begun to wait


async def readers(stage, report, rounds):
    raise_open_files_limit()
    redis = stage.redis.client
    async with stage.gateway(redis=True) as reading, stage.gateway(redis=True) as writing:
        cursor = json.loads(loads.get(f"{reading.url}{_FEED}?cursor=now"))["next_cursor"]
        address, results = urlsplit(reading.url), []
        with ExitStack() as stack:
            crowd = [
                stack.enter_context(socket.create_connection((address.hostname, address.port), 60))
                for _ in range(_READERS)
            ]
            for _ in range(rounds + 1):  # one warms up
                _ask(crowd, address.netloc, cursor)
                time.sleep(_SETTLING_SECONDS)
                clients = wait_until(lambda: _while_blocked(redis), "a wait on the feed")
                delays, cursor = _wake(crowd, writing, stage.files / str(SMALL))
                results.append((median(delays), max(delays), *clients))
    middle, last, blocked, connected = zip(*results[1:], strict=True)
    work = f"From a write's reply to that of {_READERS:,} waiting readers on another replica"
    report.row(f"{work}: the median reader", spread(middle, 0, " ms"))
    met = median(last) <= _TARGET
    report.row("The same: the last reader", spread(last, 0, " ms"), f"≤ {_TARGET}", met)
    details = f"both replicas hold {median(connected):.0f} in all"
    report.row("Redis connections that wait for them", max(blocked), 1, max(blocked) == 1, details)


def _ask(crowd, host, cursor):
    head = f"GET {_FEED}?cursor={cursor}&wait=60 HTTP/1.1\r\nHost: {host}\r\n"
    for connection in crowd:
        connection.sendall(f"{head}Authorization: Bearer {KEY}\r\n\r\n".encode())


def _while_blocked(redis):
    """The connections that block, and all but our own. None between two waits."""
    facts = redis.info("clients")
    blocked = facts["blocked_clients"]
    return (blocked, facts["connected_clients"] - 1) if blocked else None


def _wake(crowd, writing, file):
    """Each reader's delay in milliseconds, and their next cursor."""

    def write():
        loads.upload(loads.upload_url(writing, sink.FAST), file)
        return time.perf_counter()

    replies, arrivals = dict.fromkeys(crowd, b""), []
    with selectors.DefaultSelector() as selector, ThreadPoolExecutor(1) as pool:
        for connection in crowd:
            selector.register(connection, selectors.EVENT_READ)
        assert not selector.select(0), "a reader did not wait"
        written = pool.submit(write)
        while len(arrivals) < len(crowd):
            ready = selector.select(30)
            assert ready, written.exception() or f"only {len(arrivals)} readers woke"
            for key, _ in ready:
                chunk = key.fileobj.recv(1 << 16)
                assert chunk, "a reader was cut off"
                replies[key.fileobj] += chunk
                if chunk.endswith(b"}"):
                    arrivals.append(time.perf_counter())
    [body] = {reply.partition(b"\r\n\r\n")[2] for reply in replies.values()}
    page = json.loads(body)
    assert [event["type"] for event in page["items"]] == ["attachment.created"]
    # The event is added before the write's reply, so a reader may be the first to hear.
    return [max(each - written.result(), 0) * 1000 for each in arrivals], page["next_cursor"]
