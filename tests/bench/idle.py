"""What a replica that serves no request costs Redis."""

import asyncio

from gateway.sandbox import SIMULATORS
from tests.support.gateways import GatewayProcess, settings_for
from tests.support.redis_server import RedisServer
from tests.support.steps import PARENTS, listing, upload

_SECONDS = 30
_TARGET = 5


async def idle(stage, report, rounds):
    """Redis's own count, which includes the commands inside scripts."""
    home = stage.directory / "idle"
    bullhorn, hh, fourhse = (SIMULATORS[name](home / name) for name in PARENTS)
    async with bullhorn, hh, fourhse:
        vendors = dict(zip(PARENTS, (bullhorn, hh, fourhse), strict=True))
        for vendor in vendors.values():
            vendor.seed()
        with RedisServer(home / "redis") as redis:
            settings = settings_for(home, vendors, redis_url=redis.url, events={})
            async with GatewayProcess(home, settings) as gateway:
                for name in vendors:
                    (await listing(gateway.client, name)).raise_for_status()
                (await upload(gateway.client, key="idle")).raise_for_status()
                await asyncio.sleep(2)  # the month's count of calls is reported a second later
                redis.client.config_resetstat()
                await asyncio.sleep(_SECONDS)
                stats = redis.client.info("commandstats")
    calls = {name.removeprefix("cmdstat_").upper(): each["calls"] for name, each in stats.items()}
    rates = {name: count / _SECONDS for name, count in calls.items() if "CONFIG" not in name}
    details = "; ".join(f"{name} {rate:.2f}" for name, rate in sorted(rates.items()))
    work = "Redis commands of an idle replica with three connections and the feed on"
    report.ceiling(work, sum(rates.values()), _TARGET, "a second", details)
