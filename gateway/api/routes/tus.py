"""tus 1.0, for clients with a key."""

from typing import Any

from adapters.errors import InvalidRequest
from gateway.api import tus as requests
from gateway.api.call import Call
from gateway.api.operation import CONNECTION, operation
from gateway.api.routes import tus_details as details
from gateway.api.routes.uploads import UploadQuery
from gateway.http import tus
from gateway.http.inputs import NoQuery, convert, unknown
from gateway.http.request_headers import idempotency_key
from gateway.runtime.connection import Connection
from gateway.service.tus import TusUploads
from gateway.service.uploads import Upload, check_upload
from gateway.transfer import media_types

_UPLOADS = CONNECTION + "/uploads"
_UPLOAD = _UPLOADS + "/{upload}"
_KEYED: dict[str, Any] = {"action": "write", "explain": tus.explain}
_METADATA = (*UploadQuery.__struct_fields__, "filename", "filetype")
# Uppy sends these unasked. Its `type` repeats `filetype`, and the paths are the sender's own.
_UPPY_METADATA = ("type", "relativePath", "absolutePath")


@operation("OPTIONS", _UPLOADS, **_KEYED, **details.OFFER)
async def tus_options(call: Call, query: NoQuery) -> None:
    """Show what is served of tus"""
    uploads = _uploads(call, call.connection())
    await call.exchange.reply_empty(204, tus.offer_headers(uploads.max_size))


@operation("POST", _UPLOADS, **_KEYED, **details.CREATE)
async def tus_create(call: Call, query: NoQuery) -> None:
    """Begin a resumable upload

    Needs `upload_dir` in the settings. `Upload-Metadata` takes an upload's parameters, and
    `filename` and `filetype`. The body may hold the file's first bytes, or all of them.
    """
    exchange, connection = call.exchange, call.connection()
    uploads = _uploads(call, connection)
    tus.check_request(exchange)
    described = _describe(exchange.header(b"upload-metadata") or "")
    upload = check_upload(connection, described)
    path = _UPLOADS.format(connection=connection.name)
    await requests.create(call, uploads, upload, path, idempotency_key(exchange))


@operation("HEAD", _UPLOAD, **_KEYED, **details.INSPECT)
async def tus_inspect(call: Call, query: NoQuery) -> None:
    """Show where an upload goes on"""
    await _serve(call)


@operation("PATCH", _UPLOAD, **_KEYED, **details.APPEND)
async def tus_append(call: Call, query: NoQuery) -> None:
    """Add bytes to an upload

    The last of them send the file to the vendor. If that fails, so does this request, and the
    offset stays one byte short: send that byte again to finish.
    """
    await _serve(call)


@operation("DELETE", _UPLOAD, **_KEYED, **details.TERMINATE)
async def tus_terminate(call: Call, query: NoQuery) -> None:
    """End an upload

    A file that the vendor already has stays there.
    """
    await _serve(call)


@operation("POST", _UPLOAD, **_KEYED, **details.OVERRIDE)
async def tus_override(call: Call, query: NoQuery) -> None:
    """Send one of an upload's methods as a POST"""
    await _serve(call)


async def _serve(call: Call) -> None:
    await requests.serve(call, _uploads(call, call.connection()))


def _uploads(call: Call, connection: Connection) -> TusUploads:
    return TusUploads(call.gateway, connection, call.caller.name)


def _describe(metadata: str) -> Upload:
    values = tus.parse_metadata(metadata)
    for key in values:
        if key not in (*_METADATA, *_UPPY_METADATA):
            raise unknown("key of Upload-Metadata", key, _METADATA)
    filename, filetype = values.get("filename"), values.get("filetype") or values.get("type")
    given = {key: values[key] for key in UploadQuery.__struct_fields__ if values.get(key)}
    query = convert(given, UploadQuery)
    if not query.parent:
        raise InvalidRequest("`parent` is required in Upload-Metadata.")
    return Upload(
        parent=query.parent,
        name=query.name or filename or None,
        content_type=media_types.essence(media_types.parse_declared(filetype)),
        description=query.description or None,
        category=query.category or None,
        external_id=query.external_id or None,
        on_conflict=query.on_conflict or "fail",
        wait=query.wait,
        private=query.private,
    )
