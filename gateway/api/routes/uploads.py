"""Routes that upload a new file, or replace a file's content."""

from typing import Annotated

import msgspec
from msgspec import Meta, Struct
from msgspec.structs import asdict, replace

from adapters.errors import InvalidRequest
from adapters.model import Attachment
from gateway.api.call import Call
from gateway.api.incoming_file import IncomingFile, has_form, incoming_file
from gateway.api.operation import ATTACHMENT, CONNECTION, REQUIRED, Binary, operation
from gateway.api.replies import reply_created, reply_json
from gateway.api.routes.parameters import PARENT_FORMS
from gateway.http.inputs import NoQuery, collect, convert
from gateway.http.request_headers import idempotency_key, if_match, prefers_minimal
from gateway.service import uploads
from gateway.service.uploads import OnConflict, Upload
from gateway.service.writing.idempotency import key_record
from gateway.transfer.content import Incoming

MAX_WAIT_SECONDS = 300
_FILE_PROBLEMS = ("digest_mismatch", "in_progress", "infected")


class UploadFields(Struct, frozen=True):
    name: Annotated[str, Meta(description="In a form, the file's own name by default.")] = ""
    description: Annotated[str, Meta(description="On Bullhorn and in an hh.ru portfolio.")] = ""
    category: Annotated[str, Meta(description="Bullhorn's file type, such as `Resume`.")] = ""
    external_id: Annotated[str, Meta(description="Your own reference, on Bullhorn.")] = ""
    private: Annotated[bool, Meta(description="Hide it from most of Bullhorn's users.")] = False


class UploadQuery(UploadFields, frozen=True):
    # These have defaults, since each may arrive as a form field instead.
    parent: Annotated[
        str,
        Meta(description=PARENT_FORMS, examples=["Candidate/123"], extra_json_schema=REQUIRED),
    ] = ""
    on_conflict: Annotated[
        OnConflict | msgspec.UnsetType,
        Meta(description="What to do with a taken name, where names are unique. Default: `fail`."),
    ] = msgspec.UNSET
    wait: Annotated[
        float,
        Meta(ge=0, le=MAX_WAIT_SECONDS, description="Seconds to wait for hh.ru's processing."),
    ] = 0

    def to_upload(self, filename: str | None, content_type: str | None) -> Upload:
        return Upload(
            parent=self.parent,
            name=self.name or filename or None,
            content_type=content_type,
            description=self.description or None,
            category=self.category or None,
            external_id=self.external_id or None,
            on_conflict="fail" if self.on_conflict is msgspec.UNSET else self.on_conflict,
            wait=self.wait,
            private=self.private,
        )


@operation(
    "POST",
    CONNECTION + "/attachments",
    tag="Attachments",
    action="write",
    headers=("Idempotency-Key", "Content-Digest", "Prefer"),
    reply_headers=("Preference-Applied",),
    body=Binary(form=UploadFields),
    status=201,
    reply=Attachment,
    problems=(*_FILE_PROBLEMS, "already_exists", "quota_exceeded", "idempotency_key_reused"),
)
async def upload(call: Call, query: UploadQuery) -> None:
    """Upload a file

    Send a form with a `file` part, or the bare bytes with `name` in the query. Bare bytes stream to
    the vendor as they arrive. A missing or generic media type is detected from the content.
    """
    exchange, connection = call.exchange, call.connection()
    record = key_record(connection, call.caller.name, idempotency_key(exchange))
    file = incoming_file(exchange, connection.max_upload_size, UploadQuery.__struct_fields__)
    minimal = prefers_minimal(exchange)
    # Validate as much as possible before the client is told to send the body.
    if not has_form(exchange):
        uploads.check_upload(connection, _describe(query, file))
    elif query.parent:
        connection.parse_parent(query.parent)

    async def describe(content: Incoming) -> Upload:
        described = _describe(_with_form_fields(query, file), file)
        await file.require_file(content, described.name)
        return replace(described, minimal=minimal)

    outcome = await uploads.upload_file(connection, describe, file.source, record)
    await reply_created(call, outcome, minimal=minimal)


@operation(
    "PUT",
    ATTACHMENT + "/content",
    tag="Content",
    action="write",
    headers=("If-Match", "Content-Digest"),
    body=Binary(form=NoQuery),
    reply=Attachment,
    problems=_FILE_PROBLEMS,
)
async def replace_content(call: Call, query: NoQuery) -> None:
    """Replace a file's content

    The id, the name and the other metadata stay.
    """
    connection, ref = call.attachment()
    uploads.check_replaceable(connection, ref)
    expected = if_match(call.exchange)
    file = incoming_file(call.exchange, connection.max_upload_size, ())
    if not has_form(call.exchange):
        _ = file.content_type  # a malformed one is refused before the vendor is called

    async def declared_type(current: Attachment, content: Incoming) -> str | None:
        await file.require_file(content, current.name, current.content_type)
        return file.content_type

    replaced = await uploads.replace_content(connection, ref, declared_type, file.source, expected)
    await reply_json(call.exchange, replaced)


def _with_form_fields(query: UploadQuery, file: IncomingFile) -> UploadQuery:
    # Browsers send the fields that were left blank, too.
    fields = [*asdict(query).items(), *file.fields]
    given = [
        (name, "true" if value is True else value)
        for name, value in fields
        if value and value is not msgspec.UNSET
    ]
    return convert(collect(given, UploadQuery, "field"), UploadQuery)


def _describe(query: UploadQuery, file: IncomingFile) -> Upload:
    if not query.parent:
        raise InvalidRequest("`parent` is required.")
    return query.to_upload(None if query.name else file.filename, file.content_type)
