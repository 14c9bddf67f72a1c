"""The routes of tus 1.0 for clients with a key."""

from typing import Any

from adapters.errors import InvalidRequest
from gateway.api import tus as handlers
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
_KEYED: dict[str, Any] = {"action": "write", "map_error": tus.map_error}
_METADATA = (*UploadQuery.__struct_fields__, "filename", "filetype")
# Uppy always sends these keys. Its `type` repeats `filetype`, and its paths are ignored.
_UPPY_METADATA = ("type", "relativePath", "absolutePath")


@operation("OPTIONS", _UPLOADS, **_KEYED, **details.OPTIONS)
async def tus_options(call: Call, query: NoQuery) -> None:
    """Show the supported tus version and extensions"""
    uploads = _uploads(call, call.connection())
    await call.exchange.reply_empty(204, tus.options_headers(uploads.max_size))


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
    await handlers.create(call, uploads, upload, path, idempotency_key(exchange))


@operation("HEAD", _UPLOAD, **_KEYED, **details.INSPECT)
async def tus_inspect(call: Call, query: NoQuery) -> None:
    """Show an upload's offset"""
    await _serve(call)


@operation("PATCH", _UPLOAD, **_KEYED, **details.APPEND)
async def tus_append(call: Call, query: NoQuery) -> None:
    """Add bytes to an upload

    The request with the last byte sends the file to the vendor. If that fails, the request fails
    and the offset stays one byte short. Send that byte again to finish.
    """
    await _serve(call)


@operation("DELETE", _UPLOAD, **_KEYED, **details.TERMINATE)
async def tus_terminate(call: Call, query: NoQuery) -> None:
    """Terminate an upload

    A file that the vendor already has stays there.
    """
    await _serve(call)


@operation("POST", _UPLOAD, **_KEYED, **details.OVERRIDE)
async def tus_override(call: Call, query: NoQuery) -> None:
    """Send a PATCH, HEAD or DELETE as a POST"""
    await _serve(call)


async def _serve(call: Call) -> None:
    await handlers.serve(call, _uploads(call, call.connection()))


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
    return query.to_upload(filename, media_types.essence(media_types.parse_declared(filetype)))
