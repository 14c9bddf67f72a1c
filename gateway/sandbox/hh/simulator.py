"""Assembles the hh.ru simulator, and lets tests read and change its state.

A `token` argument selects a user by any access token that the user has ever had. The default is the
applicant of `connection_settings()`.
"""

import secrets
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from gateway.sandbox.base.blobs import Blob, Content, StoredFile, type_from_name
from gateway.sandbox.base.replies import Reply
from gateway.sandbox.base.routing import Route
from gateway.sandbox.base.simulator import Simulator
from gateway.sandbox.hh.artifact_routes import ArtifactRoutes
from gateway.sandbox.hh.errors import refusal
from gateway.sandbox.hh.images import ImageHost
from gateway.sandbox.hh.resume_routes import ResumeRoutes
from gateway.sandbox.hh.sign_in import SignIn, me
from gateway.sandbox.hh.state import KINDS, Artifacts, Resume, User, recognise_format
from gateway.sandbox.hh.switches import HhSwitches
from gateway.sandbox.samples import sample_png

SAMPLE_RESUME_ID = "0123456789abcdef0123456789abcdef012345"


class HhSimulator(Simulator):
    listeners = ("api", "image")

    def __init__(self, directory: Path) -> None:
        self._switches = HhSwitches()
        super().__init__(directory)
        self._artifacts = Artifacts(self._switches)
        self._images = ImageHost(self._site, self._artifacts, self._switches)
        self._sign_in = SignIn(self._site, self._switches)
        self._first_grant = self._sign_in.grants[self.add_applicant()]
        self._routes = self._build_routes()

    def _build_routes(self) -> list[Route]:
        switches, guard = self._switches, self._sign_in.guard
        artifacts = ArtifactRoutes(self._artifacts, self._images, switches)
        resumes = ResumeRoutes(self._artifacts, self._images, switches)
        kind = "/artifacts/(?P<kind>photo|portfolio)"
        artifact, resume = "/artifacts/(?P<id>[^/]+)", "/resumes/(?P<id>[^/]+)"
        return [
            Route("token", "api", "POST", "/token", self._sign_in.token),
            Route("me", "api", "GET", "/me", guard(me, applicants_only=False)),
            Route("list", "api", "GET", kind, guard(artifacts.list_kind)),
            Route(
                "conditions",
                "api",
                "GET",
                f"{kind}/conditions",
                guard(artifacts.conditions),
                lambda _: switches.kind_conditions,
            ),
            Route(
                "conditions",
                "api",
                "GET",
                "/artifacts_conditions",
                guard(artifacts.legacy_conditions),
                lambda _: switches.legacy_conditions,
            ),
            Route("upload", "api", "POST", "/artifacts", guard(artifacts.upload)),
            Route("update", "api", "PUT", artifact, guard(artifacts.edit)),
            Route("delete", "api", "DELETE", artifact, guard(artifacts.delete)),
            Route("resume", "api", "GET", "/resumes/mine", guard(resumes.mine)),
            Route("resume", "api", "GET", resume, guard(resumes.get)),
            Route("resume_update", "api", "PUT", resume, guard(resumes.update)),
            Route("image", "image", "GET", r"/photo/(?P<number>\d+)\.\w+", self._images.serve),
        ]

    @property
    def switches(self) -> HhSwitches:
        return self._switches

    def connection_settings(self) -> dict[str, Any]:
        """Return settings with the first token pair, which an operator's file keeps for good."""
        return {
            "vendor": "hh",
            "user_agent": "AttachmentGatewaySandbox/1.0 (sandbox@gateway.test)",
            "access_token": self._first_grant.access_token,
            "refresh_token": self._first_grant.refresh_token,
            "base_url": self.url,
            "rate_limit": 0,
        }

    def add_applicant(self) -> str:
        """Add a job seeker with no artifacts, and return their access token."""
        return self._add_user(is_applicant=True)

    def add_employer(self) -> str:
        """Return an access token that passes /me and is refused everywhere else."""
        return self._add_user(is_applicant=False)

    def authorize_again(self, token: str | None = None) -> dict[str, str]:
        """Issue a new token pair, as if the user had authorized the app in a browser."""
        grant = self._sign_in.grant(self._user(token))
        return {"access_token": grant.access_token, "refresh_token": grant.refresh_token}

    def expire_tokens(self) -> None:
        for grant in self._sign_in.grants.values():
            grant.expires_at = 0

    def revoke_tokens(self) -> None:
        """Revoke every token pair issued so far, so that none can be refreshed."""
        for grant in self._sign_in.grants.values():
            grant.revoked = True

    def expire_image_urls(self) -> None:
        self._images.expire_urls()

    def add_parent(self, parent: str) -> None:
        if parent not in KINDS:
            raise ValueError(f"{parent!r} is neither 'photo' nor 'portfolio'")

    def add_file(
        self,
        parent: str,
        name: str,
        data: Content,
        content_type: str | None = None,
        *,
        token: str | None = None,
        **fields: Any,
    ) -> StoredFile:
        self.add_parent(parent)
        blob = Blob.of(self.directory, data)
        content_type = content_type or recognise_format(blob) or type_from_name(name)
        return self._artifacts.add(self._user(token), parent, name, content_type, blob, fields)

    def remove_file(self, file: StoredFile) -> None:
        self._artifacts.remove(file)

    def files(self, parent: str | None = None, token: str | None = None) -> list[StoredFile]:
        self._artifacts.settle()
        artifacts = self._user(token).artifacts
        return [file for kind in KINDS if parent in (None, kind) for file in artifacts[kind]]

    def add_resume(
        self,
        resume_id: str | None = None,
        *,
        photo: StoredFile | None = None,
        portfolio: Iterable[StoredFile] = (),
        token: str | None = None,
    ) -> Resume:
        resume = Resume(resume_id or secrets.token_hex(19), "Дизайнер", photo, list(portfolio))
        self._user(token).resumes[resume.id] = resume
        return resume

    def resume(self, resume_id: str, token: str | None = None) -> Resume:
        return self._user(token).resumes[resume_id]

    def seed(self) -> None:
        self.add_file("photo", "portrait.png", sample_png(128, 128, 2))
        self.add_file("portfolio", "poster.png", sample_png(160, 120, 3), description="Афиша")
        self.add_resume(SAMPLE_RESUME_ID)

    def _add_user(self, *, is_applicant: bool) -> str:
        user = User(str(90_001 + len(self._sign_in.grants)), is_applicant)
        return self._sign_in.grant(user).access_token

    def _user(self, token: str | None) -> User:
        return (self._first_grant if token is None else self._sign_in.grants[token]).user

    def _unrouted(self, *, wrong_method: bool) -> Reply:
        if wrong_method:
            return refusal(405, "method_not_allowed").reply
        return refusal(404, "not_found").reply

    def _malformed(self, problem: str) -> Reply:
        return refusal(400, "bad_request").reply
