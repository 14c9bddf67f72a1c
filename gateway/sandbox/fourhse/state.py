"""The tree of folders and files, and the links from entities to files."""

import hashlib
import posixpath
import uuid
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from gateway.sandbox.base.blobs import Blob, StoredFile
from gateway.sandbox.base.listings import ListingCache


def resolve(path: str) -> str:
    """Normalize a path as a file system would: absolute, `..` followed, no trailing slash."""
    return posixpath.normpath("/" + path.lstrip("/"))


def with_slash(path: str) -> str:
    return path.rstrip("/") + "/"


def attachment_id(path: str) -> str:
    # The real ids are not the MD5 of the visible path either, so no client may compute them.
    return hashlib.md5(f"storage:{path}".encode(), usedforsecurity=False).hexdigest()


class File(StoredFile):
    __slots__ = ()

    @property
    def path(self) -> str:
        return self.parent + self.name


@dataclass(eq=False, slots=True)
class Folder:
    path: str
    children: dict[str, "File | Folder"] = field(default_factory=dict)


Node = File | Folder


@dataclass(slots=True)
class Link:
    entity_attachment_id: str
    entity_id: str
    attachment_id: str
    attachment_path: str


def walk(node: Node) -> Iterator[Node]:
    """Yield the node and everything below it, each folder before its contents."""
    yield node
    if isinstance(node, Folder):
        for child in node.children.values():
            yield from walk(child)


class Tree:
    """The files, folders and links. Every path that it takes or returns is `resolve`d."""

    def __init__(self) -> None:
        self.root = Folder("/")
        self.by_id: dict[str, Node] = {attachment_id("/"): self.root}
        self.entities: set[str] = set()
        self.links: dict[str, Link] = {}
        self.listings: ListingCache[Node] = ListingCache()
        self.before_change: Callable[[str], None] = lambda _: None

    def find(self, path: str) -> Node | None:
        return self.by_id.get(attachment_id(path))

    def make_folder(self, path: str) -> Folder:
        """Return the folder at `path`, and make it and its ancestors if they are missing."""
        node = self.find(path)
        if isinstance(node, File):
            raise NotADirectoryError(path)
        if node is None:
            node = Folder(path)
            self._attach(node, path)
        return node

    def put_file(self, path: str, content_type: str, blob: Blob, fields: dict[str, Any]) -> File:
        """Store a file, in place of any that has this path."""
        old = self.find(path)
        if isinstance(old, Folder):
            raise IsADirectoryError(path)
        if old is not None:
            self.before_change(path)
            old.blob.remove()
            old.content_type, old.blob = content_type, blob
            old.fields.update(fields)
            self.listings.clear()
            return old
        file = File("", "", "", content_type, blob, fields)
        self._attach(file, path)
        return file

    def move(self, node: Node, target: str, *, with_links: bool) -> None:
        source = node.path
        for link in self.links_below(source) if with_links else ():
            link.attachment_path = target + link.attachment_path.removeprefix(source)
            link.attachment_id = attachment_id(link.attachment_path)
        for each in self._detach(node):
            self._attach(each, target + each.path.removeprefix(source))

    def remove(self, node: Node) -> None:
        self.unlink_below(node.path)
        for each in self._detach(node):
            if isinstance(each, File):
                each.blob.remove()

    def link(self, entity_id: str, path: str, link_id: str | None = None) -> Link:
        link = Link(link_id or str(uuid.uuid4()), entity_id, attachment_id(path), path)
        self.links[link.entity_attachment_id] = link
        return link

    def links_below(self, path: str) -> list[Link]:
        prefix = with_slash(path)
        return [
            link for link in self.links.values() if f"{link.attachment_path}/".startswith(prefix)
        ]

    def unlink_below(self, path: str) -> None:
        for link in self.links_below(path):
            del self.links[link.entity_attachment_id]

    def _attach(self, node: Node, path: str) -> None:
        folder, name = posixpath.split(path)
        self.make_folder(folder).children[name] = node
        self.before_change(path)
        identifier = attachment_id(path)
        if isinstance(node, File):
            node.parent, node.name, node.vendor_id = with_slash(folder), name, identifier
        else:
            node.path = path
        self.by_id[identifier] = node
        self.listings.clear()

    def _detach(self, node: Node) -> list[Node]:
        """Take the node and all below it out of the tree, and return them one by one."""
        folder, name = posixpath.split(node.path)
        del self.make_folder(folder).children[name]
        nodes = list(walk(node))
        for each in nodes:
            self.before_change(each.path)
            del self.by_id[attachment_id(each.path)]
            if isinstance(each, Folder):
                each.children = {}
        self.listings.clear()
        return nodes
