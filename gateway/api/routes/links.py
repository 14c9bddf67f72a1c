"""Routes that link attachments to the vendor's records, and unlink them."""

from gateway.api.call import Call
from gateway.api.operation import ATTACHMENT, operation
from gateway.http.inputs import NoQuery
from gateway.service import edits

_TAG = "Folders and links"
_LINK = ATTACHMENT + "/links/{target}"


@operation(
    "PUT", _LINK, tag=_TAG, action="write", status=204, problems=("in_progress", "not_ready")
)
async def link(call: Call, query: NoQuery) -> None:
    """Link to a 4hse entity or an hh.ru resume

    Linking twice changes nothing.
    """
    await _set_link(call, linked=True)


@operation("DELETE", _LINK, tag=_TAG, action="write", status=204, problems=("in_progress",))
async def unlink(call: Call, query: NoQuery) -> None:
    """Remove a link

    The file stays. Removing a link that is not there changes nothing.
    """
    await _set_link(call, linked=False)


async def _set_link(call: Call, *, linked: bool) -> None:
    connection, ref = call.attachment()
    await edits.set_link(connection, ref, call.exchange.path_part("target"), linked=linked)
    await call.exchange.reply_empty(204)
