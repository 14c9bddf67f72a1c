"""URLs that take one file without a key: whole, or through tus."""

import secrets
from dataclasses import replace
from typing import Annotated, Any

import msgspec
from msgspec import Meta, Struct

from adapters.errors import Forbidden, InvalidRequest
from gateway.access.signing import invalid_link
from gateway.api import signed_urls
from gateway.api import tus as requests
from gateway.api.call import Call
from gateway.api.error_redaction import redact_error
from gateway.api.incoming_file import has_form, incoming_file
from gateway.api.link_pages import rendering as pages
from gateway.api.link_pages import wording
from gateway.api.operation import CONNECTION, Access, Binary, operation
from gateway.api.replies import outcome_headers
from gateway.api.routes import tus_details as details
from gateway.api.routes.parameters import Parent
from gateway.api.signed_urls import Lifetime, SignedUrl, UrlKind
from gateway.api.url_senders import as_sender
from gateway.http import tus
from gateway.http.exchange import JSON
from gateway.http.inputs import NoQuery, read_json
from gateway.http.problems import MethodNotAllowed
from gateway.http.request_headers import idempotency_key
from gateway.service.tus import TusUploads
from gateway.service.upload_urls import (
    UploadTerms,
    UploadUrl,
    UrlRecord,
    can_overwrite,
    check_terms,
)
from gateway.service.uploads import OnConflict, Upload
from gateway.service.writing.file_records import StoredFile
from gateway.service.writing.idempotency import Commit, run_once
from gateway.service.writing.preflight import max_file_size
from gateway.transfer.allowed_types import is_restricted
from gateway.transfer.content import Incoming

_TAG = "Upload URLs"
_KIND = UrlKind(prefix="u1", terms=UploadTerms, action="write", path="/v1/upload/{token}")
_PRIVATE_KIND = replace(_KIND, prefix="u2")
_UPLOAD = _KIND.path + "/{upload}"
_KEYLESS: dict[str, Any] = {"access": Access.LINK, "explain": redact_error}
_MAX_URL_LENGTH = 8000  # proxies commonly refuse a request line of over 8 KiB
_MAX_METADATA_LENGTH = 4096

_Name = Annotated[str, Meta(min_length=1, description="Without it, the sender names the file.")]
_MediaTypes = Annotated[
    tuple[str, ...],
    Meta(
        min_length=1, description="Such as `application/pdf` or `image/*`; held against the bytes."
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
    # Unset by default, so that the request's digest is what release 0.2 records.
    private: bool | msgspec.UnsetType | None = msgspec.UNSET


class SendersFields(Struct, frozen=True):
    name: Annotated[str, Meta(description="Counts only if the URL fixes no name.")] = ""


@operation(
    "POST",
    CONNECTION + "/upload-urls",
    tag=_TAG,
    action="write",
    headers=("Idempotency-Key",),
    body=UploadUrlRequest,
    reply=SignedUrl,
    problems=("in_progress", "idempotency_key_reused"),
    examples={"body": {"parent": "Candidate/123", "content_types": ["application/pdf"]}},
)
async def create_upload_url(call: Call, query: NoQuery) -> None:
    """Make a URL that takes one file with no key

    Needs `signing_key` in the settings. It ends, and is revoked, as a shared URL is.
    """
    exchange, connection = call.exchange, call.connection()
    signed_urls.require_signing(call)
    key, wanted = idempotency_key(exchange), await read_json(exchange, UploadUrlRequest)
    given = {name: getattr(wanted, name, None) for name in UploadTerms.__struct_fields__}
    terms = UploadTerms(**{name: value for name, value in given.items() if value})
    terms = check_terms(connection, terms)

    kind, repeat_key = _PRIVATE_KIND if terms.private else _KIND, key or secrets.token_hex()

    def issue(result: bytes) -> SignedUrl:
        """A result is the expiry, with a plus sign if the URL was marked as unused."""
        sealed = msgspec.structs.replace(terms, marked=result.startswith(b"+"))
        return signed_urls.issue(
            call,
            connection,
            kind,
            sealed,
            int(result),
            wanted.expires_in,
            repeat_key,
            terms.first_fields,
        )

    async def write(_: Commit) -> bytes:
        expires_at = signed_urls.expiry_after(call, wanted.expires_in)
        if not can_overwrite(connection, terms):
            return b"%d" % expires_at
        result = b"%+d" % expires_at
        await UrlRecord(connection, issue(result).id, expires_at).mark_unused()
        return result

    outcome = await run_once(connection, call.caller.name, key, ("upload-url", wanted), write)
    url = issue(outcome.result)
    if len(url.url) > _MAX_URL_LENGTH:
        raise InvalidRequest(
            f"The URL holds these fields, and would have over {_MAX_URL_LENGTH} characters. "
            "Shorten `description`, or set it after the upload."
        )
    await exchange.reply(200, msgspec.json.encode(url), JSON, outcome_headers(exchange, outcome))


@operation("OPTIONS", _KIND.path, **_KEYLESS, **details.OFFER)
async def url_options(call: Call, query: NoQuery) -> None:
    """Answer a preflight, and show what is served of tus

    It passes for any token, so that a page can read why its request is then refused.
    """
    served = call.gateway.upload_directory is not None
    await call.exchange.reply_empty(204, tus.offer_headers(None) if served else [])


@operation(
    "POST",
    _KIND.path,
    tag=_TAG,
    **_KEYLESS,
    headers=("Content-Digest",),
    body=Binary(form=SendersFields),
    status=201,
    reply=StoredFile,
    problems=(*details.FILE_PROBLEMS, "digest_mismatch"),
    descriptions={"token": "The last part of an upload URL.", "Location": "Only with tus."},
)
async def send_to_url(call: Call, query: SendersFields) -> None:
    """Send the file to an upload URL

    As a form with a `file` part, or as bare bytes. The same file again gets the same reply, and
    another gets 409. With `Tus-Resumable`, this begins a resumable upload instead.
    """
    url = await _redeem(call)
    if pages.wants_page(call.exchange):
        call.upload_form = _form_for(url)
    async with as_sender(call, url), signed_urls.keyless_transfer(call, url.connection):
        await (_begin_resumable if tus.is_tus(call.exchange) else _take_file)(call, url, query.name)


@operation("GET", _KIND.path, access=Access.LINK)
async def upload_page(call: Call, query: NoQuery) -> None:
    """For browsers only, and so not in the OpenAPI document."""
    exchange = call.exchange
    if not pages.wants_page(exchange):
        exchange.add_headers((b"allow", b"OPTIONS, POST"))
        raise MethodNotAllowed("This route takes OPTIONS, POST. A browser gets a page here.")
    url = await _redeem(call)
    if await url.record.finished():
        await pages.reply_message(exchange, 200, wording.ALREADY_USED)
    else:
        await pages.reply_form(exchange, _form_for(url))


@operation("OPTIONS", _UPLOAD, **_KEYLESS, **details.OFFER)
async def url_tus_options(call: Call, query: NoQuery) -> None:
    """Answer a preflight for an upload URL's upload"""
    await url_options.handler(call, query)


@operation("HEAD", _UPLOAD, **_KEYLESS, **details.INSPECT)
async def url_tus_inspect(call: Call, query: NoQuery) -> None:
    """Show where an upload URL's upload goes on"""
    await _serve(call)


@operation("PATCH", _UPLOAD, **_KEYLESS, **details.APPEND)
async def url_tus_append(call: Call, query: NoQuery) -> None:
    """Add bytes to an upload URL's upload"""
    await _serve(call)


@operation("DELETE", _UPLOAD, **_KEYLESS, **details.TERMINATE)
async def url_tus_terminate(call: Call, query: NoQuery) -> None:
    """End an upload URL's upload"""
    await _serve(call)


@operation("POST", _UPLOAD, **_KEYLESS, **details.OVERRIDE)
async def url_tus_override(call: Call, query: NoQuery) -> None:
    """Send one of these methods as a POST"""
    await _serve(call)


async def _redeem(call: Call) -> UploadUrl:
    is_private = call.exchange.path_part("token").startswith(_PRIVATE_KIND.prefix)
    opened = await signed_urls.redeem(call, _PRIVATE_KIND if is_private else _KIND)
    try:
        opened.connection.parse_parent(opened.terms.parent)
    except Forbidden:  # it would name the client, or the connection's root
        raise invalid_link() from None
    return UploadUrl(opened.connection, opened.terms, opened.id, opened.expires_at, opened.recheck)


async def _take_file(call: Call, url: UploadUrl, given_name: str) -> None:
    exchange = call.exchange
    file = incoming_file(exchange, url.max_size, None)
    if not has_form(exchange):
        if exchange.header(b"sec-fetch-mode") == "navigate":  # the body has only the file's name
            raise InvalidRequest('The page\'s form needs enctype="multipart/form-data".')
        if not file.is_json:
            url.describe(given_name)  # before the body is asked for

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
    else:  # a name that the URL fixes may tell of the parent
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
    await requests.create(
        call, uploads, upload, _KIND.path.format(token=exchange.path_part("token"))
    )


async def _serve(call: Call) -> None:
    url = await _redeem(call)
    if tus.method(call.exchange) == "PATCH":
        async with as_sender(call, url), signed_urls.keyless_transfer(call, url.connection):
            await requests.serve(call, _uploads(call, url))
    else:
        await requests.serve(call, _uploads(call, url))


def _uploads(call: Call, url: UploadUrl) -> TusUploads:
    return TusUploads(call.gateway, url.connection, call.caller.name, url)
