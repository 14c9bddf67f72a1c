"""After each kind of write, every cached view must say what the vendor says."""

from functools import partial

import pytest

from tests.conformance.stage import FRESH, image, shared_loop
from tests.support.client import ok, path_of

pytestmark = shared_loop


class Scene:
    """A linked file, a spare one and a second parent; with folders, one inside the other."""

    async def arrange(self, scratch):
        self.scratch, self.top = scratch, scratch.parent
        self.other, self.target = await scratch.new_parent(), scratch.new_link_target()
        if scratch.can.folders:
            self.folder = ok(await scratch.make_folder("sub"), 201)
            scratch.parent += "sub/"
        self.file, self.spare = await scratch.add("file.png"), await scratch.add("spare.png")
        if scratch.can.links:
            ok(await scratch.link(self.file, self.target), 204)
        return self

    def views(self):
        scratch = self.scratch
        get = scratch.api.get
        views = [
            partial(scratch.page, scratch.parent),
            partial(scratch.page, self.other),
            partial(scratch.page, [self.other, scratch.parent]),
            partial(get, path_of(self.file)),
            partial(get, f"{scratch.url}/limits", params={"parent": scratch.parent}),
        ]
        if scratch.can.links:
            views.append(partial(scratch.linked_page, self.target))
        if scratch.can.folders:
            views.append(partial(scratch.page, self.top))
            views.append(partial(scratch.page, self.top, recursive=True))
            views.append(partial(scratch.page, f"{self.other}new/"))
        return views


def updates(field):
    return lambda can: field in can.update_fields


def always(can):
    return True


# Each write: who can do it, and the request.
WRITES = {
    "upload": (always, lambda scratch, scene: scratch.upload("new.png")),
    "upload-over": (always, lambda scratch, scene: scratch.upload("file.png", image(9), **OVER)),
    "copy": (always, lambda scratch, scene: scratch.copy_here(scene.file, parent=scene.other)),
    "delete": (always, lambda scratch, scene: scratch.delete(scene.file, force=True)),
    "rename": (updates("name"), lambda scratch, scene: scratch.patch(scene.file, name="new.png")),
    "describe": (
        updates("description"),
        lambda scratch, scene: scratch.patch(scene.file, description="New"),
    ),
    "move": (
        updates("parent"),
        lambda scratch, scene: scratch.patch(scene.file, parent=f"{scene.other}new/deep/"),
    ),
    "replace": (
        lambda can: can.replace_content,
        lambda scratch, scene: scratch.replace(scene.file, image(9)),
    ),
    "link": (lambda can: can.links, lambda scratch, scene: scratch.link(scene.spare, scene.target)),
    "unlink": (
        lambda can: can.links,
        lambda scratch, scene: scratch.unlink(scene.file, scene.target),
    ),
    "make-folder": (
        lambda can: can.folders,
        lambda scratch, scene: scratch.make_folder("x", f"{scene.other}new/deep/"),
    ),
}
FOLDER_WRITES = {
    "rename": lambda scratch, scene: scratch.patch(scene.folder, name="renamed"),
    "move": lambda scratch, scene: scratch.patch(scene.folder, parent=f"{scene.other}new/"),
    "delete": lambda scratch, scene: scratch.delete(scene.folder, recursive=True, force=True),
}
OVER = {"on_conflict": "replace"}


async def read_all(views, headers=None):
    replies = [await view(headers=headers) for view in views]
    return [reply.json() if reply.is_success else reply.status_code for reply in replies]


async def check_views_follow(scene, write):
    views = scene.views()
    before = await read_all(views)
    reply = await write(scene.scratch, scene)
    assert reply.is_success, reply.text
    after = await read_all(views)
    assert after != before
    assert after == await read_all(views, FRESH)


@pytest.mark.parametrize("kind", WRITES)
async def test_every_view_shows_a_write(scratch, kind):
    capable, write = WRITES[kind]
    scene = await Scene().arrange(scratch)
    if capable(scratch.can):
        await check_views_follow(scene, write)
    else:
        await scratch.refuses(write(scratch, scene))


@pytest.mark.parametrize("kind", FOLDER_WRITES)
async def test_every_view_below_a_folder_shows_a_write_to_it(scratch, kind):
    if await scratch.does(scratch.can.folders, scratch.make_folder("beside"), 201):
        await check_views_follow(await Scene().arrange(scratch), FOLDER_WRITES[kind])


async def test_every_view_is_cached_until_a_write(scratch, stage):
    views = (await Scene().arrange(scratch)).views()
    before, calls = await read_all(views), stage.vendor_calls()
    assert await read_all(views) == before
    assert stage.vendor_calls() == calls
