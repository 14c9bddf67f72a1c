"""Resident memory, and how cost grows with size. Each figure comes from a fresh process."""

import asyncio
import json
import re
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from statistics import median

from tests.bench import loads, sink
from tests.bench.loads import file_url, list_url, upload_url
from tests.bench.origin import ENCODED, GIB, HUGE, LARGE, MIB, SIZES, SLOW, SMALL, TENTH
from tests.bench.report import alternate, spread

_SLOW_RATE = 128 * MIB
_CROWD = 200
_GATHERING_SECONDS = 45  # within the gateway's `client_timeout`


def resident(gateway, field="VmRSS"):
    status = Path(f"/proc/{gateway.process.pid}/status").read_text()
    return int(re.search(rf"{field}:\s+(\d+)", status)[1]) / 1024


def peak(gateway):
    """The kernel's own high-water mark, which no sampling can miss."""
    return resident(gateway, "VmHWM")


def _transfers(stage):
    large = stage.files / str(LARGE)
    destination = {"connection": "sink", "parent": f"Candidate/{sink.FAST}"}
    return {
        "download": lambda g: loads.download(file_url(g, LARGE), GIB),
        "download, slow client": lambda g: loads.download(file_url(g, LARGE), GIB, _SLOW_RATE),
        "download, slow vendor": lambda g: loads.download(file_url(g, SLOW), GIB),
        "download over TLS": lambda g: loads.download(file_url(g, LARGE, "tls"), GIB),
        "download from base64": lambda g: loads.download(
            file_url(g, ENCODED, "origin64"), SIZES[ENCODED]
        ),
        "upload": lambda g: loads.upload(upload_url(g, sink.FAST), large),
        "upload, slow client": lambda g: loads.upload(
            upload_url(g, sink.FAST), large, rate=_SLOW_RATE
        ),
        "upload, slow vendor": lambda g: loads.upload(upload_url(g, sink.SLOW), large),
        "upload over TLS": lambda g: loads.upload(upload_url(g, sink.FAST, "tls_sink"), large),
        "upload by tus": lambda g: loads.resumable_upload(g, sink.FAST, large),
        "upload as a form": lambda g: loads.upload(upload_url(g, sink.FAST), large, form=True),
        "upload as base64": lambda g: loads.upload(upload_url(g, sink.FAST, "sink64"), large),
        "copy": lambda g: loads.post_json(file_url(g, LARGE, tail="copy"), destination),
        "archive of 1,000 files": lambda g: loads.download(
            f"{g.url}/v1/connections/origin/archive?parent=Candidate/1000", 1000 * MIB
        ),
    }


async def memory(stage, report, _rounds):
    idle, peaks = [], []
    for work, transfer in _transfers(stage).items():
        with report.attempt(f"Added by a 1 GiB {work}"):
            async with stage.gateway(redis=True) as gateway:
                await gateway.client.get("/readyz")
                idle.append(resident(gateway))
                transfer(gateway)
                peaks.append(peak(gateway))
            report.ceiling(f"Added by a 1 GiB {work}", peaks[-1] - idle[-1], 32)
    report.ceiling("The highest of those peaks", max(peaks), 110)
    report.ceiling("Idle", max(idle), 75)


async def crowd(stage, report, _rounds):
    def slow_download(gateway, all_running, source="origin"):
        with loads.request("GET", file_url(gateway, LARGE, source)) as connection:
            loads.expect_success(connection)
            all_running.wait()
            assert sink.drop(connection, 2 * MIB, MIB // 4) == 2 * MIB

    def slow_upload(gateway, all_running):
        url, size = upload_url(gateway, sink.CRAWLING), 64 * MIB
        with (
            loads.request("POST", url, f"Content-Length: {size}") as connection,
            (stage.files / str(LARGE)).open("rb") as file,
        ):
            connection.sendfile(file, 0, MIB)
            all_running.wait()
            connection.sendfile(file, 0, 11 * MIB)  # more than the sockets on the way can hold
            time.sleep(2)

    kinds = {
        "downloads": slow_download,
        "downloads from a vendor on TLS": partial(slow_download, source="tls"),
        "uploads": slow_upload,
    }
    for kind, transfer in kinds.items():
        with report.attempt(work := f"With {_CROWD} slow {kind}"):
            async with stage.gateway(redis=True) as gateway:
                loads.download(file_url(gateway, SMALL), SIZES[SMALL])
                await _all_at_once(gateway, transfer)
                report.ceiling(work, peak(gateway), 200)


async def _all_at_once(gateway, transfer):
    """No transfer may end before the gateway counts them all, however late the last starts."""
    all_running, deadline = threading.Event(), time.monotonic() + _GATHERING_SECONDS
    with ThreadPoolExecutor(_CROWD) as pool:
        running = [pool.submit(transfer, gateway, all_running) for _ in range(_CROWD)]
        try:
            while (count := await gateway.client.metric("transfers_in_flight")) < _CROWD:
                if time.monotonic() > deadline or any(each.done() for each in running):
                    break
                await asyncio.sleep(0.2)
        finally:
            all_running.set()
    for each in running:
        each.result()
    assert count >= _CROWD, f"only {count:.0f} ran at once"


async def growth(stage, report, rounds):
    def seconds(work):
        started = time.perf_counter()
        work()
        return time.perf_counter() - started

    def page_through(gateway, total):
        seen, cursor = 0, ""
        while cursor is not None:
            page = json.loads(loads.get(f"{list_url(gateway, total)}&limit=500&cursor={cursor}"))
            seen, cursor = seen + len(page["items"]), page["next_cursor"]
        assert seen == total

    works = {
        "5 GiB download": (lambda g, n: loads.download(file_url(g, n), SIZES[n]), HUGE, TENTH),
        "5 GiB upload": (
            lambda g, n: loads.upload(upload_url(g, sink.FAST), stage.files / str(n)),
            HUGE,
            TENTH,
        ),
        "10,000 items, paged uncached": (page_through, 10_000, 1000),
    }
    for work, (run, whole, tenth) in works.items():
        async with stage.gateway(redis=False) as gateway:
            await gateway.client.get("/readyz")
            idle = resident(gateway)
            times = alternate(
                rounds,
                whole=partial(seconds, partial(run, gateway, whole)),
                tenth=partial(seconds, partial(run, gateway, tenth)),
            )
            ratios = [a / b for a, b in zip(times["whole"], times["tenth"], strict=True)]
            details = f"{median(times['whole']):.2f} s, adding {peak(gateway) - idle:.1f} MiB"
            result = spread(ratios, 1, "×")
            report.row(f"{work}, against a tenth", result, "≤ 12", median(ratios) <= 12, details)
