"""Reads and sets the images on a resume."""

from collections.abc import Mapping

import msgspec

from adapters.errors import VendorRejected
from adapters.hh.api import HhApi
from adapters.hh.wire import Artifact, Resume


async def read_resume(api: HhApi, resume_id: str) -> Resume:
    return await api.read("resume", f"/resumes/{resume_id}", Resume)


async def set_images(
    api: HhApi, resume_id: str, kind: str, ids: list[str], existing: Mapping[str, Artifact]
) -> None:
    """Replace all of a resume's images of one kind. For a photo, only the last id is used."""
    try:
        await _put(api, resume_id, kind, [{"id": image_id} for image_id in ids])
    except VendorRejected as error:
        if error.vendor is None or "bad_json_data" not in (error.vendor.message or ""):
            raise
        # The documentation asks only for ids, but its schema also requires the URLs. A resume may
        # also still name a deleted image, which cannot be sent back.
        images = [{"id": key, **existing[key].urls()} for key in ids if key in existing]
        await _put(api, resume_id, kind, images)


async def _put(api: HhApi, resume_id: str, kind: str, images: list[dict[str, str]]) -> None:
    value = None if not images else images[-1] if kind == "photo" else images
    await api.call(
        api.transport.confirm,
        "resume_update",
        "PUT",
        f"/resumes/{resume_id}",
        msgspec.json.encode({kind: value}),
        {"Content-Type": "application/json"},
    )
