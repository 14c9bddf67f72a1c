"""Throughput against the peers."""

import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from tests.bench import loads, sink
from tests.bench.loads import file_url, list_url, upload_url
from tests.bench.origin import ENCODED, GIB, LARGE, SIZES, SMALL, UNTAGGED
from tests.bench.report import alternate, spread


def _requests_a_second(url):
    return loads.hammer(url)[0]


async def download(stage, report, rounds):
    peers = (f"{stage.nginx}/files", stage.rclone)
    await _large_downloads(stage, report, rounds, "1 GiB download", "origin", *peers)


async def _large_downloads(stage, report, rounds, work, connection, nginx, rclone):
    # Without an ETag, the gateway hashes what it passes on, so that it could still resume.
    for title, file_id in ((work, LARGE), (f"{work}, no ETag", UNTAGGED)):
        async with stage.gateway(redis=True) as gateway:
            urls = {
                "gateway": file_url(gateway, file_id, connection),
                "nginx": f"{nginx}/{LARGE}",
                "rclone": f"{rclone}/{LARGE}",
            }
            runs = {name: partial(loads.download, url, GIB) for name, url in urls.items()}
            report.ratio(title, alternate(rounds, **runs), ["nginx", "rclone"], "MiB/s", 1.0)


async def upload(stage, report, rounds):
    send = partial(loads.upload, path=stage.files / str(LARGE))
    async with stage.gateway(redis=True) as gateway:
        results = alternate(
            rounds,
            gateway=partial(send, upload_url(gateway, sink.FAST)),
            nginx=partial(send, f"{stage.nginx}/upload"),
        )
        report.ratio("1 GiB raw upload", results, ["nginx"], "MiB/s", 0.8)


async def tls(stage, report, rounds):
    """rclone takes no part in the upload: it cannot relay one to an HTTP server as it comes."""
    peers = (f"{stage.nginx}/tls/files", stage.rclone_tls)
    await _large_downloads(stage, report, rounds, "1 GiB download, vendor on TLS", "tls", *peers)
    send = partial(loads.upload, path=stage.files / str(LARGE))
    async with stage.gateway(redis=True) as gateway:
        results = alternate(
            rounds,
            gateway=partial(send, upload_url(gateway, sink.FAST, "tls_sink")),
            nginx=partial(send, f"{stage.nginx}/tls/upload"),
        )
        report.ratio("1 GiB raw upload, vendor on TLS", results, ["nginx"], "MiB/s", 0.9)


async def forms(stage, report, rounds):
    """A form must be spooled, so nginx buffers the request on disk too."""
    large = stage.files / str(LARGE)
    async with stage.gateway(redis=True) as gateway:
        results = alternate(
            rounds,
            form=partial(loads.upload, upload_url(gateway, sink.FAST), large, form=True),
            nginx=partial(loads.upload, f"{stage.nginx}/buffered/upload", large, form=True),
            tus=partial(loads.resumable_upload, gateway, sink.FAST, large),
        )
    report.ratio("1 GiB upload as a form", results, ["nginx"], "MiB/s", 1.0, of="form")
    report.ratio("1 GiB upload by tus", results, ["form"], "MiB/s", of="tus")


async def small(stage, report, rounds):
    async with stage.gateway(redis=True) as gateway:
        urls = {"gateway": file_url(gateway, SMALL), "rclone": f"{stage.rclone}/{SMALL}"}
        loads.download(urls["gateway"], SIZES[SMALL])
        urls["bare proxy"] = f"{stage.bare()}/file"
        runs = {name: partial(_requests_a_second, url) for name, url in urls.items()}
        results = alternate(rounds, **runs)
    report.ratio("200 KiB downloads, 32 connections", results, ["bare proxy"], "a second", 1.0)
    report.ratio("The same", results, ["rclone"], "a second")
    report.ratio("The bare proxy", results, ["rclone"], "a second", of="bare proxy")


async def lists(stage, report, rounds):
    for store, label, target in (("redis", "Redis", 1.6), ("memory", "in-process store", 0.6)):
        async with stage.gateway(redis=store == "redis") as gateway:
            page = await gateway.client.get(list_url(gateway, 20))
            assert len(page.json()["items"]) == 20
            results = alternate(
                rounds,
                gateway=partial(_requests_a_second, list_url(gateway, 20)),
                Litestar=partial(_requests_a_second, f"{stage.bare(page.content)}/{store}"),
            )
            report.ratio(f"Cached 20-item list, {label}", results, ["Litestar"], "a second", target)


async def encodings(stage, report, rounds):
    send = partial(loads.upload, path=stage.files / str(LARGE))
    async with stage.gateway(redis=True) as gateway:
        runs = {
            "1 GiB upload as base64": partial(send, upload_url(gateway, sink.FAST, "sink64")),
            "768 MiB download from base64": partial(
                loads.download, file_url(gateway, ENCODED, "origin64"), SIZES[ENCODED]
            ),
        }
        for work, speeds in alternate(rounds, **runs).items():
            report.row(work, spread(speeds, 0, " MiB/s"))


async def latency(stage, report, rounds):
    def p99s():
        return [loads.hammer(list_url(gateway, 20), 4)[1] for _ in range(rounds)]

    def repeat(transfer):
        while not done.is_set():
            transfer()

    done = threading.Event()
    async with stage.gateway(redis=True) as gateway:
        (await gateway.client.get(list_url(gateway, 20))).raise_for_status()
        alone = p99s()
        transfers = 2 * [
            partial(loads.download, file_url(gateway, LARGE), GIB),
            partial(loads.upload, upload_url(gateway, sink.FAST), stage.files / str(LARGE)),
        ]
        with ThreadPoolExecutor(len(transfers)) as pool:
            running = pool.map(repeat, transfers)
            try:
                loaded = p99s()
            finally:
                done.set()
            list(running)
    work = "p99 of cached lists during four 1 GiB transfers"
    report.row(work, spread(loaded, 1, " ms"), details=f"alone: {spread(alone, 1, ' ms')}")
