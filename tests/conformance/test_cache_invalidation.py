"""After each kind of write, every cached view must say what the vendor says."""

from functools import partial

import pytest

from tests.conformance.stage import FRESH, image, shared_loop
from tests.support.client import ok, path_of

pytestmark = shared_loop


class Scene:
    """A linked file, a spare one and a second parent; with folders, one inside the other."""

    async def arrange(self, place):
        self.place, self.top = place, place.parent
        self.other, self.target = await place.new_parent(), place.new_link_target()
        if place.can.folders:
            self.folder = ok(await place.make_folder("sub"), 201)
            place.parent += "sub/"
        self.file, self.spare = await place.add("file.png"), await place.add("spare.png")
        if place.can.links:
            ok(await place.link(self.file, self.target), 204)
        return self

    def views(self):
        place = self.place
        get = place.api.get
        views = [
            partial(place.page, place.parent),
            partial(place.page, self.other),
            partial(place.page, [self.other, place.parent]),
            partial(get, path_of(self.file)),
            partial(get, f"{place.url}/limits", params={"parent": place.parent}),
        ]
        if place.can.links:
            views.append(partial(place.linked_page, self.target))
        if place.can.folders:
            views.append(partial(place.page, self.top))
            views.append(partial(place.page, self.top, recursive=True))
            views.append(partial(place.page, f"{self.other}new/"))
        return views


def updates(field):
    return lambda can: field in can.update_fields


def always(can):
    return True


# Each write: who can do it, and the request.
WRITES = {
    "upload": (always, lambda place, scene: place.upload("new.png")),
    "upload-over": (always, lambda place, scene: place.upload("file.png", image(9), **OVER)),
    "copy": (always, lambda place, scene: place.copy_here(scene.file, parent=scene.other)),
    "delete": (always, lambda place, scene: place.delete(scene.file, force=True)),
    "rename": (updates("name"), lambda place, scene: place.patch(scene.file, name="new.png")),
    "describe": (
        updates("description"),
        lambda place, scene: place.patch(scene.file, description="New"),
    ),
    "move": (
        updates("parent"),
        lambda place, scene: place.patch(scene.file, parent=f"{scene.other}new/deep/"),
    ),
    "replace": (
        lambda can: can.replace_content,
        lambda place, scene: place.replace(scene.file, image(9)),
    ),
    "link": (lambda can: can.links, lambda place, scene: place.link(scene.spare, scene.target)),
    "unlink": (lambda can: can.links, lambda place, scene: place.unlink(scene.file, scene.target)),
    "make-folder": (
        lambda can: can.folders,
        lambda place, scene: place.make_folder("x", f"{scene.other}new/deep/"),
    ),
}
FOLDER_WRITES = {
    "rename": lambda place, scene: place.patch(scene.folder, name="renamed"),
    "move": lambda place, scene: place.patch(scene.folder, parent=f"{scene.other}new/"),
    "delete": lambda place, scene: place.delete(scene.folder, recursive=True, force=True),
}
OVER = {"on_conflict": "replace"}


async def look(views, headers=None):
    replies = [await view(headers=headers) for view in views]
    return [reply.json() if reply.is_success else reply.status_code for reply in replies]


async def check_views_follow(scene, write):
    views = scene.views()
    before = await look(views)
    reply = await write(scene.place, scene)
    assert reply.is_success, reply.text
    after = await look(views)
    assert after != before
    assert after == await look(views, FRESH)


@pytest.mark.parametrize("kind", WRITES)
async def test_every_view_shows_a_write(place, kind):
    capable, write = WRITES[kind]
    scene = await Scene().arrange(place)
    if capable(place.can):
        await check_views_follow(scene, write)
    else:
        await place.refuses(write(place, scene))


@pytest.mark.parametrize("kind", FOLDER_WRITES)
async def test_every_view_below_a_folder_shows_a_write_to_it(place, kind):
    if await place.does(place.can.folders, place.make_folder("beside"), 201):
        await check_views_follow(await Scene().arrange(place), FOLDER_WRITES[kind])


async def test_every_view_is_cached_until_a_write(place, stage):
    views = (await Scene().arrange(place)).views()
    before, calls = await look(views), stage.vendor_calls()
    assert await look(views) == before
    assert stage.vendor_calls() == calls
