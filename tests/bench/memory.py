"""Resident memory, and how cost grows with size. Each figure comes from a fresh process."""

import re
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
        "multipart upload": lambda g: loads.upload(upload_url(g, sink.FAST), large, form=True),
        "upload as base64": lambda g: loads.upload(upload_url(g, sink.FAST, "sink64"), large),
        "copy": lambda g: loads.post_json(file_url(g, LARGE, tail="copy"), destination),
        "archive of 1,000 files": lambda g: loads.download(
            f"{g.url}/v1/connections/origin/archive?parent=Candidate/1000", 1000 * MIB
        ),
    }


async def memory(stage, report, _rounds):
    idle, peaks = [], []
    for work, transfer in _transfers(stage).items():
        async with stage.gateway(redis=True) as gateway:
            await gateway.client.get("/readyz")
            idle.append(resident(gateway))
            transfer(gateway)
            peaks.append(peak(gateway))
            report.ceiling(f"Memory added by a 1 GiB {work}", peaks[-1] - idle[-1], 32)
    report.ceiling("Memory when idle", max(idle), 90)
    report.ceiling("Memory at the highest of those peaks", max(peaks), 110)


async def crowd(stage, report, _rounds):
    def slow_download(gateway, source="origin"):
        with loads.request("GET", file_url(gateway, LARGE, source)) as connection:
            loads.expect_success(connection)
            assert sink.drop(connection, 2 * MIB, MIB // 4) == 2 * MIB

    def slow_upload(gateway):
        url, size = upload_url(gateway, sink.CRAWLING), 64 * MIB
        with (
            loads.request("POST", url, f"Content-Length: {size}") as connection,
            (stage.files / str(LARGE)).open("rb") as file,
        ):
            connection.sendfile(file, 0, 12 * MIB)  # more than the sockets on the way can hold
            time.sleep(2)

    kinds = {
        "downloads": slow_download,
        "downloads from a vendor on TLS": partial(slow_download, source="tls"),
        "uploads": slow_upload,
    }
    for kind, transfer in kinds.items():
        async with stage.gateway(redis=True) as gateway:
            loads.download(file_url(gateway, SMALL), SIZES[SMALL])
            with ThreadPoolExecutor(_CROWD) as pool:
                running = [pool.submit(transfer, gateway) for _ in range(_CROWD)]
                most = 0
                while not all(each.done() for each in running):
                    most = max(most, await gateway.client.metric("transfers_in_flight"))
                    time.sleep(0.5)
            assert [each.result() for each in running] == [None] * _CROWD
            assert most == _CROWD, f"only {most} ran at once"
            report.ceiling(f"Memory with {_CROWD} slow {kind}", peak(gateway), 256)


async def growth(stage, report, rounds):
    def seconds(work):
        started = time.perf_counter()
        work()
        return time.perf_counter() - started

    def page_through(gateway, total):
        seen, cursor = 0, ""
        while cursor is not None:
            page = loads.get_json(f"{list_url(gateway, total)}&limit=500&cursor={cursor}")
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
