"""Handles tus 1.0 requests, both from clients with a key and at upload URLs."""

from contextlib import suppress

from adapters.errors import GatewayError, InvalidRequest, OutcomeUnknown
from gateway.api.call import Call
from gateway.http import tus
from gateway.service.tus import TusUploads
from gateway.service.uploads import Upload
from gateway.service.writing.preflight import is_temporary
from gateway.transfer.tus.record import TusState


async def create(
    call: Call, uploads: TusUploads, upload: Upload, path: str, key: str | None = None
) -> None:
    """Create an upload, whose URL will be below `path`. `key` is the Idempotency-Key."""
    exchange = call.exchange
    length, size = tus.size_header(exchange, "Upload-Length"), exchange.body.size
    if size:
        tus.check_body_type(exchange)
    metadata = exchange.header(b"upload-metadata") or ""
    upload_id = await uploads.create(upload, length, metadata, key, size or 0)
    try:
        state = await _append_first_bytes(call, uploads, upload_id, length)
    except GatewayError as error:
        if key is not None:  # keep the upload, since a repeat with this key resumes it
            raise
        with suppress(GatewayError):
            await uploads.end(upload_id)
        if isinstance(error, OutcomeUnknown):
            detail = "The vendor may have stored the empty file. Look before you repeat this."
            raise OutcomeUnknown(detail, error.vendor) from None
        raise
    location = exchange.public_path(f"{path}/{upload_id}").encode()
    await _reply(call, 201, state, (b"location", location), (b"content-length", b"0"))


async def serve(call: Call, uploads: TusUploads) -> None:
    """Answer a HEAD, PATCH or DELETE of an existing upload."""
    exchange = call.exchange
    upload_id, method = exchange.path_part("upload"), tus.effective_method(exchange)
    tus.check_request(exchange)
    if method == "HEAD":
        state = await uploads.inspect(upload_id)
        await _reply(call, 200, state, *tus.head_headers(state))
    elif method == "PATCH":
        tus.check_body_type(exchange)
        offset = tus.size_header(exchange, "Upload-Offset")
        body = exchange.counted(exchange.body.chunks())
        await _reply(call, 204, await uploads.append(upload_id, offset, body, exchange.body.size))
    elif method == "DELETE":
        await uploads.end(upload_id)
        await exchange.reply_empty(204, [tus.RESUMABLE])
    else:
        raise InvalidRequest("A POST here needs X-HTTP-Method-Override: PATCH, HEAD or DELETE.")


async def _append_first_bytes(
    call: Call, uploads: TusUploads, upload_id: str, length: int
) -> TusState:
    """Store the body of the creation request. An empty file is finished here too."""
    if length > 0 and (call.exchange.body.size == 0 or not tus.has_body_type(call.exchange)):
        return await uploads.inspect(upload_id)
    body = call.exchange.counted(call.exchange.body.chunks())
    is_repeat = await uploads.compare_repeat(upload_id, body)
    try:
        if is_repeat:
            return await uploads.finish_if_whole(upload_id)
        return await uploads.append(upload_id, 0, body, call.exchange.body.size)
    except GatewayError as error:
        # Answer 201, since the client needs the Location to resume. Its next PATCH gets the error.
        if length == 0 or not is_temporary(error):
            raise
        call.exchange.notes["code"] = error.code
        return await uploads.inspect(upload_id)


async def _reply(call: Call, status: int, state: TusState, *headers: tuple[bytes, bytes]) -> None:
    if state.attachment_id is not None:
        call.note_written(state.attachment_id)
    await call.exchange.reply_empty(status, [*tus.progress_headers(state), *headers])
