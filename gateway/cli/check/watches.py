"""Tries each watch, and estimates its vendor calls per month."""

import math
from contextlib import aclosing, suppress

from adapters.errors import GatewayError, NotFound
from gateway.cli.check.report import Finding, failure
from gateway.events.watch.poller import scan_parent
from gateway.events.watch.targets import Target, WildcardTarget, parse_targets
from gateway.limits.call_budget import BACKGROUND_SHARE
from gateway.runtime.connection import Connection
from gateway.runtime.gateway import Gateway

_MONTH_SECONDS = 30 * 86400
_MAX_TRIAL_CALLS = 50  # for each entry


async def check_watch(gateway: Gateway, connection: Connection) -> list[Finding]:
    """Call this after the connection has signed in, so that only the poll's calls are counted."""
    config = gateway.settings.connections[connection.name]
    if not config.watch:
        return []
    subject = f"{connection.name} watch"
    try:
        targets = parse_targets(connection.adapter, config.watch)
        costs = [await _calls_per_poll(gateway, connection, target) for target in targets]
    except GatewayError as error:
        return [failure(subject, error, config.account())]
    monthly = math.ceil(sum(costs) * _MONTH_SECONDS / config.watch_interval)
    text = (
        f"{'more than' if max(costs) >= _MAX_TRIAL_CALLS else 'about'} {monthly:,} calls a month: "
        f"{sum(costs)} every {config.watch_interval:g} s, and more when files change"
    )
    if config.monthly_calls and monthly >= config.monthly_calls * BACKGROUND_SHARE:
        advice = "It will stop at 90% of `monthly_calls`. Raise `watch_interval`, or watch less."
        return [Finding("warn", subject, f"{text}. {advice}")]
    return [Finding("ok", subject, text)]


async def _calls_per_poll(gateway: Gateway, connection: Connection, target: Target) -> int:
    if isinstance(target, WildcardTarget):
        await connection.adapter.highest_number(target.parent)
        return 1
    before = _calls_so_far(gateway)
    ignored = (NotFound,) if connection.capabilities.folders else ()  # a folder may come later
    with suppress(*ignored):
        async with aclosing(scan_parent(connection, target)) as rows:
            async for row in rows:
                if row.ends_reply and _calls_so_far(gateway) - before >= _MAX_TRIAL_CALLS:
                    break
    return _calls_so_far(gateway) - before


def _calls_so_far(gateway: Gateway) -> int:
    families = gateway.metrics.vendor_calls.collect()
    return int(sum(sample.value for family in families for sample in family.samples))
