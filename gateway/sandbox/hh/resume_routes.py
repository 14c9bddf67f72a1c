"""Reading a resume, and setting the images on it."""

from typing import Any

from gateway.sandbox.base.blobs import StoredFile
from gateway.sandbox.base.exchange import Exchange
from gateway.sandbox.base.replies import Refusal, Reply, json_reply
from gateway.sandbox.hh.errors import refusal
from gateway.sandbox.hh.images import RENDITIONS, ImageHost
from gateway.sandbox.hh.state import Artifacts, Resume, User
from gateway.sandbox.hh.switches import HhSwitches


class ResumeRoutes:
    def __init__(self, artifacts: Artifacts, images: ImageHost, switches: HhSwitches) -> None:
        self._artifacts = artifacts
        self._images = images
        self._switches = switches

    async def mine(self, _: Exchange, user: User) -> Reply:
        items = [self._summary(resume) for resume in user.resumes.values()]
        paging = {"found": len(items), "page": 0, "pages": 1, "per_page": len(items)}
        return json_reply({"items": items, **paging})

    async def get(self, exchange: Exchange, user: User) -> Reply:
        resume = _require_resume(exchange, user)
        portfolio = [
            self._image(file) | {"description": file.fields["description"]}
            for file in resume.portfolio
        ]
        return json_reply(self._summary(resume) | {"portfolio": portfolio})

    async def update(self, exchange: Exchange, user: User) -> Reply:
        changes = await exchange.json()
        resume = _require_resume(exchange, user)
        self._artifacts.settle()
        photo, portfolio = resume.photo, resume.portfolio
        if "photo" in changes:
            entry = changes["photo"]
            photo = None if entry is None else self._checked_image(user, "photo", entry, "/photo")
        if "portfolio" in changes:
            portfolio = self._checked_portfolio(user, changes["portfolio"])
        resume.photo, resume.portfolio = photo, portfolio
        return Reply(204)

    def _checked_portfolio(self, user: User, entries: object) -> list[StoredFile]:
        if entries is None:
            return []
        if not isinstance(entries, list):
            raise _bad_data("portfolio", "invalid", "/portfolio")
        if not entries and not self._switches.accept_empty_portfolio:
            raise _bad_data("portfolio", "size_less_than_min", "/portfolio")
        files = [
            self._checked_image(user, "portfolio", entry, f"/portfolio/{index}")
            for index, entry in enumerate(entries)
        ]
        if len(set(files)) < len(files):
            raise _bad_data("portfolio", "must_contain_unique", "/portfolio")
        return files

    def _checked_image(self, user: User, kind: str, entry: object, pointer: str) -> StoredFile:
        if not isinstance(entry, dict) or not isinstance(entry.get("id"), str):
            raise _bad_data(kind, "invalid", pointer)
        if self._switches.resume_needs_urls and not all(map(entry.get, RENDITIONS)):
            raise _bad_data(kind, "required", pointer)
        file = self._artifacts.find(entry["id"], user)
        if file is None or file.fields["state"] == "failed":
            raise _bad_data(kind, "not_found", f"{pointer}/id")
        if file.parent != kind:
            raise _bad_data(kind, "bad_image_type", f"{pointer}/id")
        if file.fields["state"] == "processing":
            raise _bad_data(kind, "processing", f"{pointer}/id")
        return file

    def _summary(self, resume: Resume) -> dict[str, Any]:
        photo = None
        if resume.photo is not None:
            photo = self._image(resume.photo)
            photo |= {"40": photo["small"], "100": photo["small"], "500": photo["medium"]}
        return {"id": resume.id, "title": resume.title, "photo": photo}

    def _image(self, file: StoredFile) -> dict[str, Any]:
        return {"id": file.vendor_id, **self._images.urls(file)}


def _require_resume(exchange: Exchange, user: User) -> Resume:
    if resume := user.resumes.get(exchange.params["id"]):
        return resume
    raise refusal(404, "not_found")


def _bad_data(name: str, reason: str, pointer: str) -> Refusal:
    description = "Недопустимое значение"
    return refusal(
        400, "bad_json_data", name, reason=reason, description=description, pointer=pointer
    )
