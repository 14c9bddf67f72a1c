"""With the vendor 100 ms away, where callers wait for round trips and not for the processor."""

import asyncio
import itertools
import shutil
import subprocess
import time
import zipfile
from functools import partial
from io import BytesIO
from statistics import median

from gateway.sandbox import FourHseSimulator
from tests.bench import loads
from tests.bench.loads import file_url
from tests.bench.origin import BATCH, BATCH_FILE_SIZE, SMALL
from tests.bench.relay import ROUND_TRIP
from tests.bench.report import alternate, spread
from tests.bench.stage import FOLDER

_SIDE_BY_SIDE = 16


async def archive(stage, report, rounds):
    def files_a_second(fetch):
        started = time.perf_counter()
        sizes = fetch()
        elapsed = time.perf_counter() - started
        assert sizes == [BATCH_FILE_SIZE] * BATCH, "not all files came whole"
        return BATCH / elapsed

    def as_archive():
        url = f"{gateway.url}/v1/connections/far/archive?parent=Candidate/{BATCH}"
        return [entry.file_size for entry in zipfile.ZipFile(BytesIO(loads.get(url))).infolist()]

    def with_rclone():
        target = stage.directory / "copied"
        shutil.rmtree(target, ignore_errors=True)
        command = ["rclone", "copy", *stage.rclone_source(f"{stage.far}/batch/"), target]
        subprocess.run(command, env=stage.environment, check=True, capture_output=True, timeout=120)
        return [file.stat().st_size for file in target.iterdir()]

    async with stage.gateway(redis=True) as gateway:
        results = alternate(
            rounds,
            gateway=partial(files_a_second, as_archive),
            rclone=partial(files_a_second, with_rclone),
        )
    work = f"Archive of {BATCH} files of 50 kB"
    report.ratio(f"{work}, in files a second", results, ["rclone"], "a second", 1.0)
    trips = {name: [BATCH / rate / ROUND_TRIP for rate in rates] for name, rates in results.items()}
    result, peer = spread(trips["gateway"], 1, " round trips"), median(trips["rclone"])
    met = median(trips["gateway"]) <= 20
    report.row("The same, in time", result, "≤ 20", met, f"rclone {peer:.1f}")


async def first_byte(stage, report, rounds):
    async with stage.gateway(redis=True) as gateway:
        url = file_url(gateway, SMALL, "far")
        waits = alternate(
            rounds,
            known=partial(loads.first_byte, url),
            unknown=partial(loads.first_byte, url, loads.NO_CACHE),
            nginx=partial(loads.first_byte, f"{stage.nginx}/far/files/{SMALL}"),
        )
    nginx = f"nginx {median(waits['nginx']):.0f} ms"
    for name, case in (("known", "cached"), ("unknown", "not cached")):
        work = f"First byte of a download, its metadata {case}"
        report.row(work, spread(waits[name], 0, " ms"), details=nginx)


async def folder(stage, report, rounds):
    names = (f"certificate-{number}.pdf" for number in itertools.count())
    content = bytes(BATCH_FILE_SIZE)

    async def milliseconds(count):
        started = time.perf_counter()
        add = partial(gateway.client.add, "4hse", FOLDER, data=content)
        await asyncio.gather(*(add(next(names)) for _ in range(count)))
        return (time.perf_counter() - started) * 1000

    async with FourHseSimulator(stage.directory / "4hse") as vendor:
        vendor.add_parent(FOLDER)
        vendor.switches.latency = ROUND_TRIP
        async with stage.gateway(redis=True, fourhse=vendor) as gateway:
            await milliseconds(1)  # signs in
            pairs = [
                (await milliseconds(_SIDE_BY_SIDE), await milliseconds(1)) for _ in range(rounds)
            ]
        assert len(vendor.files(FOLDER)) == 1 + rounds * (_SIDE_BY_SIDE + 1), "files are missing"
    together, alone = map(median, zip(*pairs, strict=True))
    report.row(
        f"{_SIDE_BY_SIDE} uploads to one 4hse folder at once, in time against one alone",
        spread([many / one for many, one in pairs], unit="×"),
        details=f"together {together:.0f}, alone {alone:.0f} ms",
    )
