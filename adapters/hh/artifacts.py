"""Reads the applicant's images of one kind, and the limits for uploading another."""

from contextlib import suppress

from adapters.errors import NotFound, VendorRejected
from adapters.hh import wire
from adapters.hh.api import HhApi
from adapters.model import Limits


async def read_artifacts(api: HhApi, kind: str) -> dict[str, wire.Artifact]:
    """Read all images of a kind, oldest first. hh.ru promises no order, and lists are short."""
    found: dict[str, wire.Artifact] = {}
    number = 0
    while True:
        query = {"page": number or None}
        page = await api.read("list", f"/artifacts/{kind}", wire.ArtifactPage, query)
        known = len(found)
        found.update((str(artifact.id), artifact) for artifact in page.artifacts())
        number += 1
        if number >= (page.pages or 1) or len(found) == known:
            break
    ids = sorted(found, key=lambda artifact_id: (len(artifact_id), artifact_id))
    return {artifact_id: found[artifact_id] for artifact_id in ids}


async def read_limits(api: HhApi, kind: str) -> Limits:
    with suppress(NotFound, VendorRejected):
        conditions = await api.read("conditions", f"/artifacts/{kind}/conditions", wire.Conditions)
        return wire.to_limits(conditions.fields, conditions.counters)
    with suppress(NotFound, VendorRejected):
        old = await api.read("conditions", "/artifacts_conditions", wire.LegacyConditions)
        return wire.to_limits(old, old.counters.get(kind))
    return Limits()
