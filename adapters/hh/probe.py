"""The `check` command's probe, which makes the same reads as the service."""

from adapters.errors import GatewayError, VendorForbidden
from adapters.hh import wire
from adapters.hh.api import HhApi
from adapters.hh.artifacts import read_artifacts, read_limits


async def probe(api: HhApi) -> str:
    try:
        photos = await read_artifacts(api, "photo")
    except wire.FilteredError:
        raise
    except VendorForbidden as refusal:
        raise await _explain_refusal(api, refusal) from None
    portfolio = await read_artifacts(api, "portfolio")
    for kind in wire.KINDS:
        await read_limits(api, kind)
    return f"listed {len(photos)} photo(s) and {len(portfolio)} portfolio image(s)"


async def _explain_refusal(api: HhApi, refusal: VendorForbidden) -> VendorForbidden:
    """Ask `/me` whether the API is closed or the token is an employer's. Both give the same 403."""
    try:
        me = await api.read("me", "/me", dict)
    except GatewayError:
        return refusal
    if me.get("is_applicant") is False:
        detail = "The token is not an applicant's, and only applicants have artifacts."
    else:
        detail = (
            "The token works, but hh.ru's applicant API is closed to this app, as it "
            "reportedly is to third parties since 2025-12-15. Ask hh.ru for access."
        )
    return VendorForbidden(detail, refusal.vendor)
