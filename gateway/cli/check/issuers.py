"""Fetches each issuer's keys, as the gateway would."""

import asyncio

from gateway.cli.check.report import Finding
from gateway.runtime.gateway import Gateway


async def check_issuers(gateway: Gateway) -> list[Finding]:
    await asyncio.gather(*(issuer.refresh() for issuer in gateway.issuers.values()))
    return [
        Finding("FAIL", f"issuer {name}", issuer.failure)
        if issuer.failure
        else Finding("ok", f"issuer {name}", f"{len(issuer.keys)} key(s) for signatures")
        for name, issuer in gateway.issuers.items()
    ]
