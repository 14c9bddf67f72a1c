"""Routes that make upload URLs, and receive their file in one request or through tus."""

from typing import Annotated, Any

import msgspec
from msgspec import Meta, Struct

from adapters.errors import InvalidRequest
from gateway.api import signed_urls, upload_urls
from gateway.api import tus as handlers
from gateway.api.call import Call
from gateway.api.error_redaction import redact_error
from gateway.api.incoming_file import has_form, incoming_file
from gateway.api.link_pages import rendering as pages
from gateway.api.link_pages import wording
from gateway.api.operation import CONNECTION, Access, Binary, operation
from gateway.api.replies import outcome_headers
from gateway.api.routes import tus_details as details
from gateway.api.routes.parameters import Parent
from gateway.api.signed_urls import Lifetime, SignedUrl
from gateway.http import tus
from gateway.http.exchange import JSON
from gateway.http.inputs import NoQuery, read_json
from gateway.http.problems import MethodNotAllowed
from gateway.http.request_headers import idempotency_key
from gateway.service.tus import TusUploads
from gateway.service.upload_urls import UploadTerms, UploadUrl
from gateway.service.uploads import OnConflict, Upload
from gateway.service.writing.file_records import StoredFile
from gateway.service.writing.preflight import max_file_size
from gateway.transfer.allowed_types import is_restricted
from gateway.transfer.content import Incoming

_TAG = "Upload URLs"
_UPLOAD = upload_urls.PATH + "/{upload}"
_KEYLESS: dict[str, Any] = {"access": Access.LINK, "map_error": redact_error}
_MAX_METADATA_LENGTH = 4096

_Name = Annotated[str, Meta(min_length=1, description="Without it, the sender names the file.")]
_MediaTypes = Annotated[
    tuple[str, ...],
    Meta(
        min_length=1, description="Such as `application/pdf` or `image/*`. The content is checked."
    ),
]


class UploadUrlRequest(Struct, forbid_unknown_fields=True):
    parent: Parent
    name: _Name | None = None
    description: str | None = None
    category: str | None = None
    external_id: str | None = None
    on_conflict: OnConflict = "fail"
    max_size: Annotated[int, Meta(ge=1, le=2**53, description="In bytes.")] | None = None
    content_types: _MediaTypes | None = None
    expires_in: Lifetime = 900
    # The default is UNSET, so that the request's digest matches that in a record of release 0.2.
    private: bool | msgspec.UnsetType | None = msgspec.UNSET


class SenderFields(Struct, frozen=True):
    name: Annotated[str, Meta(description="Used only if the URL does not set a name.")] = ""


@operation(
    "POST",
    CONNECTION + "/upload-urls",
    tag=_TAG,
    action="write",
    headers=("Idempotency-Key",),
    body=UploadUrlRequest,
    reply=SignedUrl,
    problems=("in_progress", "idempotency_key_reused"),
)
async def create_upload_url(call: Call, query: NoQuery) -> None:
    """Make a URL that takes one file with no key

    Needs `signing_key` in the settings. The URL expires and is revoked like a shared URL.
    """
    exchange, connection = call.exchange, call.connection()
    signed_urls.require_signing(call)
    key, wanted = idempotency_key(exchange), await read_json(exchange, UploadUrlRequest)
    given = {name: getattr(wanted, name, None) for name in UploadTerms.__struct_fields__}
    terms = UploadTerms(**{name: value for name, value in given.items() if value})
    url, outcome = await upload_urls.issue(call, connection, terms, wanted.expires_in, key, wanted)
    await exchange.reply(200, msgspec.json.encode(url), JSON, outcome_headers(exchange, outcome))


@operation("OPTIONS", upload_urls.PATH, **_KEYLESS, **details.OPTIONS)
async def url_options(call: Call, query: NoQuery) -> None:
    """Answer a CORS preflight, and show the supported tus extensions

    It succeeds for any token, so that a page can read the error of the request that follows.
    """
    tus_enabled = call.gateway.upload_directory is not None
    await call.exchange.reply_empty(204, tus.options_headers(None) if tus_enabled else [])


@operation(
    "POST",
    upload_urls.PATH,
    tag=_TAG,
    **_KEYLESS,
    headers=("Content-Digest",),
    body=Binary(form=SenderFields),
    status=201,
    reply=StoredFile,
    problems=(*details.FILE_PROBLEMS, "digest_mismatch"),
    descriptions={"token": "The last part of an upload URL.", "Location": "Only with tus."},
)
async def send_to_url(call: Call, query: SenderFields) -> None:
    """Send the file to an upload URL

    Send a form with a `file` part, or the bare bytes. Sending the same file again gets the same
    reply, and a different file gets 409. With `Tus-Resumable`, the request begins a resumable
    upload instead.
    """
    url = await upload_urls.redeem(call)
    if pages.wants_page(call.exchange):
        call.upload_form = _form_for(url)
    receive = _begin_resumable if tus.is_tus(call.exchange) else _receive_file
    async with upload_urls.upload_slot(call, url):
        await receive(call, url, query.name)


@operation("GET", upload_urls.PATH, access=Access.LINK)
async def upload_page(call: Call, query: NoQuery) -> None:
    """Show the upload form. This route is for browsers, and is not in the OpenAPI document."""
    exchange = call.exchange
    if not pages.wants_page(exchange):
        exchange.add_headers((b"allow", b"OPTIONS, POST"))
        raise MethodNotAllowed("This route takes OPTIONS, POST. A browser gets a page here.")
    url = await upload_urls.redeem(call)
    if await url.record.finished():
        await pages.reply_message(exchange, 200, wording.ALREADY_USED)
    else:
        await pages.reply_form(exchange, _form_for(url))


@operation("OPTIONS", _UPLOAD, **_KEYLESS, **details.OPTIONS)
async def url_tus_options(call: Call, query: NoQuery) -> None:
    """Answer a CORS preflight for an upload at an upload URL"""
    await url_options.handler(call, query)


@operation("HEAD", _UPLOAD, **_KEYLESS, **details.INSPECT)
async def url_tus_inspect(call: Call, query: NoQuery) -> None:
    """Show an upload's offset at an upload URL"""
    await _serve(call)


@operation("PATCH", _UPLOAD, **_KEYLESS, **details.APPEND)
async def url_tus_append(call: Call, query: NoQuery) -> None:
    """Add bytes to an upload at an upload URL"""
    await _serve(call)


@operation("DELETE", _UPLOAD, **_KEYLESS, **details.TERMINATE)
async def url_tus_terminate(call: Call, query: NoQuery) -> None:
    """Terminate an upload at an upload URL"""
    await _serve(call)


@operation("POST", _UPLOAD, **_KEYLESS, **details.OVERRIDE)
async def url_tus_override(call: Call, query: NoQuery) -> None:
    """Send a PATCH, HEAD or DELETE as a POST at an upload URL"""
    await _serve(call)


async def _receive_file(call: Call, url: UploadUrl, given_name: str) -> None:
    exchange = call.exchange
    file = incoming_file(exchange, url.max_size, None)
    if not has_form(exchange):
        # A browser's form without that enctype sends only the file's name.
        if exchange.header(b"sec-fetch-mode") == "navigate":
            raise InvalidRequest('The page\'s form needs enctype="multipart/form-data".')
        if not file.is_json:
            url.describe(given_name)  # validates the name before the body is read

    async def describe(content: Incoming) -> Upload:
        name = url.terms.name or given_name or dict(file.fields).get("name") or file.filename
        if not content.size and not file.filename:
            raise InvalidRequest("No file was chosen: the request has no bytes and no file name.")
        await file.require_file(content, name)
        return url.describe(name)

    outcome = await url.store(describe, file.source)
    stored = msgspec.json.decode(outcome.result, type=StoredFile)
    call.note_written(stored.id)
    if call.upload_form is None:
        await exchange.reply(201, outcome.result, JSON, outcome_headers(exchange, outcome))
    else:  # a name that the URL sets is not shown, since it may reveal the parent
        shown_name = None if url.terms.name else stored.name
        await pages.reply_message(exchange, 201, wording.for_success(shown_name, stored.size))


def _form_for(url: UploadUrl) -> pages.UploadForm:
    types = url.terms.content_types
    return pages.UploadForm(
        content_types=types if is_restricted(types) else (),
        max_size=min(url.max_size, max_file_size(url.connection)),
        expires_at=url.record.expires_at,
    )


async def _begin_resumable(call: Call, url: UploadUrl, name: str) -> None:
    exchange, uploads = call.exchange, _uploads(call, url)
    tus.check_request(exchange)
    metadata = exchange.header(b"upload-metadata") or ""
    if len(metadata) > _MAX_METADATA_LENGTH:
        raise InvalidRequest(f"Upload-Metadata has over {_MAX_METADATA_LENGTH} characters.")
    names = tus.parse_metadata(metadata, () if url.terms.name else ("name", "filename"))
    upload = url.describe(name or names.get("name") or names.get("filename"))
    await handlers.create(
        call, uploads, upload, upload_urls.PATH.format(token=exchange.path_part("token"))
    )


async def _serve(call: Call) -> None:
    url = await upload_urls.redeem(call)
    if tus.effective_method(call.exchange) == "PATCH":
        async with upload_urls.upload_slot(call, url):
            await handlers.serve(call, _uploads(call, url))
    else:
        await handlers.serve(call, _uploads(call, url))


def _uploads(call: Call, url: UploadUrl) -> TusUploads:
    return TusUploads(call.gateway, url.connection, call.caller.name, url)
