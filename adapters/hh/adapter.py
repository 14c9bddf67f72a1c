"""The hh.ru adapter."""

import copy
import hashlib
from collections.abc import AsyncGenerator
from functools import partial
from urllib.parse import quote

from msgspec.structs import asdict, replace

from adapters.concurrent_reads import ConcurrentReads
from adapters.contract import Adapter, Capabilities, Context, Names
from adapters.errors import (
    GatewayError,
    InvalidRequest,
    NotFound,
    NotReady,
    Unsupported,
    VendorMisbehaved,
    VendorRejected,
)
from adapters.hh import auth, wire
from adapters.hh.api import HhApi
from adapters.hh.artifacts import read_artifacts, read_limits
from adapters.hh.images import ImageHost
from adapters.hh.probe import probe
from adapters.hh.resumes import read_resume, set_images
from adapters.hh.settings import HhSettings
from adapters.ids import Ref, foreign_id
from adapters.model import (
    Attachment,
    ByteRange,
    Changes,
    Content,
    Download,
    Limits,
    NewFile,
    Position,
    Presumed,
    Row,
    Search,
)
from adapters.positions import chain, head
from adapters.transport.bodies import Form

_EXTENSIONS = {"image/jpeg": "jpg", "image/png": "png", "image/psd": "psd"}


class HhAdapter(Adapter):
    capabilities = Capabilities(
        upload_fields=("description",),
        update_fields=("description",),
        filters=("linked_to",),
        sorts=("name",),
        renditions=wire.RENDITIONS,
        links=True,
        processing=True,
        checks_limits=True,
    )
    erasure_leaves = ("hh.ru's own backups, and the copies on its image host and in sent resumes",)

    def __init__(self, settings: HhSettings, context: Context) -> None:
        self._settings = settings
        self._connection = context.connection
        self._transport = context.transport
        # With caller tokens, a digest of the token keeps each applicant's image URLs apart.
        self._applicant = b""
        self._images = ImageHost(settings, context.transport)
        self._concurrent_reads = ConcurrentReads(settings.rate_limit)
        if settings.auth == "caller":
            self.capabilities = replace(self.capabilities, caller_auth=True)
        else:
            sessions = context.sessions(auth.sign_in(settings, context.transport))
            self._api = HhApi(settings, context.transport, sessions, self._concurrent_reads)

    def for_caller(self, token: str) -> Adapter:
        view = copy.copy(self)
        view._api = HhApi(
            self._settings, self._transport, auth.CallerSession(token), self._concurrent_reads
        )
        view._applicant = hashlib.sha256(token.encode()).digest()
        return view

    def parse_parent(self, text: str) -> str:
        kind = text.strip("/").lower()
        if kind not in wire.KINDS:
            raise InvalidRequest("An hh.ru `parent` is photo or portfolio.")
        return kind

    def parse_target(self, text: str) -> str:
        if not wire.RESUME_ID.fullmatch(text) or text == "mine":  # the route that lists resumes
            raise InvalidRequest("An hh.ru link target is the id of a resume.")
        return text

    def check_ref(self, ref: Ref) -> None:
        if ref.parent not in wire.KINDS or not wire.ARTIFACT_ID.fullmatch(ref.key):
            raise foreign_id()

    def check_fields(self, parent: str, fields: Names) -> None:
        if "description" in fields and parent != "portfolio":
            raise Unsupported("hh.ru keeps a `description` only on portfolio images.")

    async def probe(self) -> str:
        return await probe(self._api)

    def scan(self, search: Search, start: Position, wanted: int) -> AsyncGenerator[Row, None]:
        if search.linked_to is not None:
            return self._scan_resume(search.linked_to, start)
        kinds = [partial(self._scan_kind, kind) for kind in search.parents]
        return chain(kinds, start, self._concurrent_reads)

    async def get(self, ref: Ref) -> Attachment:
        artifacts = await read_artifacts(self._api, ref.parent)
        return self._to_attachment(ref.parent, _require_artifact(artifacts, ref))

    async def limits(self, parent: str) -> Limits:
        return await read_limits(self._api, parent)

    async def download(
        self, attachment: Attachment, rendition: str | None, span: ByteRange | None
    ) -> Download:
        key, rendition = (self._applicant, attachment.id), rendition or wire.RENDITIONS[0]
        for last_try in (False, True):
            if last_try or rendition not in self._images.urls.get(key, {}):
                await self.get(attachment.ref)
            url = self._images.urls.get(key, {}).get(rendition)
            if url is None:
                raise NotReady(f"hh.ru has no {rendition} rendition of this image yet.")
            try:
                return await self._images.download(url, span)
            except wire.FilteredError:  # a 403 may also mean that the URL has expired
                if last_try:
                    raise
            except NotFound:
                continue
        raise VendorMisbehaved("hh.ru lists the image, but its image host refuses a fresh URL.")

    async def upload(self, file: NewFile, content: Content) -> Attachment:
        if not content.replayable:
            # An expired token must show before the bytes start.
            await read_artifacts(self._api, file.parent)
        form = Form({"type": file.parent, "description": file.description})
        filename = f"image.{_EXTENSIONS.get(file.content_type, 'bin')}"
        artifact, _ = await self._api.call(
            lambda call: self._transport.fetch_json(call, wire.Artifact),
            "upload",
            "POST",
            "/artifacts",
            form.with_file(filename, file.content_type, content),
            form.headers,
        )
        stored = self._to_attachment(file.parent, artifact)
        if file.description is None:
            return stored
        # hh.ru's reply to an upload omits the description.
        return Presumed(**asdict(replace(stored, description=file.description)))

    async def update(self, ref: Ref, changes: Changes) -> Attachment:
        return await self.update_known(await self.get(ref), changes)

    async def update_known(self, current: Attachment, changes: Changes) -> Attachment:
        ref = current.ref
        wanted = replace(current, **changes.given())
        if wanted == current:
            return current
        form = Form({"description": wanted.description or ""})
        await self._api.call(
            self._transport.confirm, "update", "PUT", _path(ref), form.without_file(), form.headers
        )
        if wanted.description is None:  # whether an empty text clears is not documented
            return await self._confirm_cleared(wanted)
        return Presumed(**asdict(wanted))

    async def delete(self, ref: Ref, *, force: bool, recursive: bool) -> None:
        known = await self.get(ref)  # the delete route would not notice an id of the other kind
        await self.delete_known(known, force=force, recursive=recursive)

    async def delete_known(self, known: Attachment, *, force: bool, recursive: bool) -> None:
        await self._api.call(self._transport.confirm, "delete", "DELETE", _path(known.ref))

    async def set_link(self, ref: Ref, target: str, *, linked: bool) -> None:
        existing, resume = await self._concurrent_reads.both(
            lambda: self._images_for_link(ref, must_be_ready=linked),
            lambda: read_resume(self._api, target),
        )
        ids = resume.image_ids(ref.parent)
        if (ref.key in ids) != linked:
            ids = [*ids, ref.key] if linked else [other for other in ids if other != ref.key]
            await set_images(self._api, target, ref.parent, ids, existing)

    async def _images_for_link(self, ref: Ref, *, must_be_ready: bool) -> dict[str, wire.Artifact]:
        """Return all images of the ref's kind, after checking that the ref is among them."""
        existing = await read_artifacts(self._api, ref.parent)
        attachment = self._to_attachment(ref.parent, _require_artifact(existing, ref))
        if must_be_ready:
            attachment.require_ready()
        return existing

    async def _confirm_cleared(self, wanted: Attachment) -> Attachment:
        try:
            stored = await self.get(wanted.ref)
        except GatewayError:
            return Presumed(**asdict(wanted))  # the write stands
        if stored.description is not None:
            raise VendorRejected("hh.ru would not clear the description. Set another text instead.")
        return stored

    async def _scan_kind(self, kind: str, start: Position) -> AsyncGenerator[Row, None]:
        for index, artifact in enumerate((await read_artifacts(self._api, kind)).values()):
            if index >= head(start):
                yield Row((index,), self._to_attachment(kind, artifact))

    async def _scan_resume(self, target: str, start: Position) -> AsyncGenerator[Row, None]:
        resume = await read_resume(self._api, target)
        images = [(kind, image) for kind in wire.KINDS for image in resume.images(kind)]
        for index in range(head(start), len(images)):
            yield Row((index,), self._to_attachment(*images[index]))

    def _to_attachment(self, kind: str, artifact: wire.Artifact) -> Attachment:
        """Translate an artifact, and cache its signed URLs for a later download."""
        attachment = wire.to_attachment(self._connection, kind, artifact)
        self._images.urls[self._applicant, attachment.id] = artifact.urls()
        return attachment


def _path(ref: Ref) -> str:
    return f"/artifacts/{quote(ref.key, safe='')}"


def _require_artifact(artifacts: dict[str, wire.Artifact], ref: Ref) -> wire.Artifact:
    if ref.key not in artifacts:
        raise NotFound("hh.ru has no such image for this applicant.")
    return artifacts[ref.key]
