"""Assembles the Bullhorn simulator, and lets tests read and change its state."""

import hashlib
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

from gateway.sandbox.base.blobs import Blob, Content, StoredFile, type_from_name
from gateway.sandbox.base.exchange import Exchange
from gateway.sandbox.base.replies import Reply
from gateway.sandbox.base.routing import Route
from gateway.sandbox.base.simulator import Simulator
from gateway.sandbox.bullhorn.entity_routes import EntityRoutes
from gateway.sandbox.bullhorn.errors import refusal
from gateway.sandbox.bullhorn.file_routes import FileRoutes
from gateway.sandbox.bullhorn.schema import PARENT_TYPES
from gateway.sandbox.bullhorn.sign_in import REST_PREFIX, SignIn
from gateway.sandbox.bullhorn.state import Tenant
from gateway.sandbox.bullhorn.switches import BullhornSwitches
from gateway.sandbox.samples import sample_pdf, sample_png

# These people are invented. The second Marsh is a near match for the first.
_PEOPLE = (
    ("Candidate/123", "Zoë", "Marsh", "zoe.marsh@example.com", "APP-1001"),
    ("Candidate/7001", "Zoe", "Marsh-Okafor", "zoe.marsh@example.com.au", "APP-1001-2"),
    ("Candidate/7002", "Ilya", "Brandt", "ilya.brandt@example.org", "APP-1002"),
    ("ClientContact/123", "Omar", "Reed", "omar.reed@example.net", "CRM-17"),
)


class BullhornSimulator(Simulator):
    listeners = ("login", "auth", "rest", "wrong_centre", "callback")

    def __init__(self, directory: Path) -> None:
        self._switches = BullhornSwitches()
        super().__init__(directory)
        self._tenant = Tenant(self._switches)
        self._sign_in = SignIn(self._site, self._switches)
        self.account = self._sign_in.account
        self._routes = [
            replace(route, condition=partial(self._offers, route.operation))
            for route in self._sign_in.routes() + self._rest_routes()
        ]

    def _offers(self, operation: str, _: Exchange) -> bool:
        return operation not in self._switches.missing_routes

    def _rest_routes(self) -> list[Route]:
        entities = EntityRoutes(self._tenant, self._switches)
        files = FileRoutes(self._tenant, self._switches)
        kind = f"(?P<type>{'|'.join(PARENT_TYPES)})"
        ids = "(?P<ids>[^/]+)"
        parent = rf"file/{kind}/(?P<id>\d+)"
        file = rf"{parent}/(?P<file>\d+)"
        record = rf"entity/{kind}FileAttachment/(?P<file>\d+)"
        raw = "(?P<raw>/raw)?"
        table = [
            ("list", "GET", f"entity/{kind}/{ids}/fileAttachments", entities.list_attachments),
            ("get", "GET", f"entity/{kind}FileAttachment/{ids}", entities.get_attachment),
            ("query", "GET", f"query/{kind}FileAttachment", entities.query_attachments),
            ("search", "GET", f"search/{kind}", entities.search),
            ("update", "POST", record, entities.update_attachment),
            ("entity", "GET", f"entity/{kind}/{ids}", entities.get_parent),
            ("meta", "GET", r"meta/(?P<entity>\w+)", entities.meta),
            ("settings", "GET", "settings/(?P<names>[^/]+)", entities.settings),
            ("download", "GET", file + raw, files.download),
            ("upload", "PUT", parent + raw, files.upload),
            ("update", "POST", file + raw, files.update),
            ("delete", "DELETE", file, files.delete),
        ]
        return [
            Route(operation, "rest", method, REST_PREFIX + path, self._sign_in.guard(handler))
            for operation, method, path, handler in table
        ]

    @property
    def switches(self) -> BullhornSwitches:
        return self._switches

    def connection_settings(self) -> dict[str, Any]:
        return {
            "vendor": "bullhorn",
            **asdict(self.account),
            "login_info_url": f"{self.url}/rest-services/loginInfo",
            "rate_limit": 0,
        }

    def expire_tokens(self) -> None:
        self._sign_in.expire_tokens()

    def revoke_tokens(self) -> None:
        """Expire the refresh tokens too, so that a client must sign in with the password."""
        self.expire_tokens()
        self._sign_in.refresh_tokens.clear()

    def move_tenant(self) -> None:
        """Answer 404 to every existing session, as if the tenant had moved to a new `restUrl`."""
        self._sign_in.move_tenant()

    def add_parent(self, parent: str, **fields: Any) -> None:
        """Add a record, or change its fields. `parsedResumeFile` takes one of its files."""
        self._tenant.add_parent(parent, fields)

    def drop_parent(self, parent: str) -> None:
        """Take a record out of the database. The search index keeps it, as a row with `_error`."""
        del self._tenant.parents[parent]

    def refresh_search_index(self) -> None:
        self._tenant.indexed = {key: dict(each) for key, each in self._tenant.parents.items()}

    def add_file(
        self, parent: str, name: str, data: Content, content_type: str | None = None, **fields: Any
    ) -> StoredFile:
        self.add_parent(parent)
        blob = Blob.of(self.directory, data)
        return self._tenant.add(parent, name, content_type or type_from_name(name), blob, fields)

    def remove_file(self, file: StoredFile) -> None:
        self._tenant.delete(file)

    def was_public(self, data: bytes) -> bool:
        """Return whether a public record has ever held these bytes, however briefly."""
        return hashlib.sha256(data).hexdigest() in self._tenant.published

    def hide_file(self, file: StoredFile) -> None:
        """Keep a file out of lists and queries, as if its transaction had not committed yet."""
        self._tenant.set_listed(file, listed=False)

    def show_file(self, file: StoredFile) -> None:
        self._tenant.set_listed(file, listed=True)

    def files(self, parent: str | None = None) -> list[StoredFile]:
        return [
            file
            for file in self._tenant.files.values()
            if parent in (None, file.parent) and not file.fields["isDeleted"]
        ]

    def deleted_files(self) -> list[StoredFile]:
        """Return the files that are marked as deleted, which Bullhorn keeps."""
        return [file for file in self._tenant.files.values() if file.fields["isDeleted"]]

    def seed(self) -> None:
        for parent, first, last, email, external_id in _PEOPLE:
            names = {"firstName": first, "lastName": last, "name": f"{first} {last}"}
            self.add_parent(parent, **names, email=email, externalID=external_id)
        self.add_parent("ClientCorporation/123", name="Harbour Logistics")
        self.add_parent("JobOrder/123", title="Site Safety Engineer")
        self.add_parent("Opportunity/123", title="Warehouse expansion")
        records = self._tenant.parents
        self.add_parent(
            "Placement/123", candidate=records["Candidate/123"], jobOrder=records["JobOrder/123"]
        )
        for parent, title, category in (
            ("Candidate/123", "Résumé", "Resume"),
            ("Candidate/123", "Cover letter", "Cover Letter"),
            ("JobOrder/123", "Job description", "Other"),
            ("Placement/123", "Contract", "Contract"),
        ):
            self.add_file(parent, f"{title}.pdf", sample_pdf(title), type=category)
        self.add_file("Candidate/123", "Badge.png", sample_png(96, 96, 1), description="Site badge")
        self.add_parent("Candidate/123", parsedResumeFile=self.files("Candidate/123")[0])

    def _unrouted(self, *, wrong_method: bool) -> Reply:
        if wrong_method:
            return refusal(405, "Method not allowed.", "errors.methodNotAllowed").reply
        return refusal(404, "Unknown or badly structured command.", "errors.badCommand").reply

    def _malformed(self, problem: str) -> Reply:
        return refusal(400, f"Bad request body: {problem}.").reply
