"""The search behind POST /v2/attachment/index."""

import posixpath
import re
from collections.abc import Iterable
from typing import NamedTuple

from gateway.sandbox.base.exchange import Exchange
from gateway.sandbox.base.replies import Reply
from gateway.sandbox.fourhse.errors import refusal
from gateway.sandbox.fourhse.lag import IndexLag, Outdated
from gateway.sandbox.fourhse.paging import page_reply
from gateway.sandbox.fourhse.records import identity, metadata, record
from gateway.sandbox.fourhse.state import (
    Folder,
    Node,
    Tree,
    attachment_id,
    resolve,
    walk,
    with_slash,
)
from gateway.sandbox.fourhse.switches import FourHseSwitches

_BODY_FIELDS = ("parent_path", "root_path", "searchText", "key", "value", "sort")


class Search(NamedTuple):
    parent_path: str
    root_path: str
    text: str
    key: str
    value: str
    sort: str


class Index:
    def __init__(self, tree: Tree, switches: FourHseSwitches, lag: IndexLag | None = None) -> None:
        self._tree = tree
        self._switches = switches
        self._lag = lag or IndexLag(tree, switches)

    async def search(self, exchange: Exchange) -> Reply:
        asked = await exchange.json()
        search = Search(*(str(asked.get(name) or "") for name in _BODY_FIELDS))
        outdated = self._lag.outdated()
        if self._switches.missing_folder_is_404:
            for path in filter(None, (search.parent_path, search.root_path)):
                if not isinstance(self._indexed(resolve(path), outdated), Folder):
                    raise refusal(404, "Folder not found.")
        if outdated:
            nodes = self._run(search, outdated)
        else:
            # The switches are part of the key, since a test may change them between two searches.
            key = (search, repr(self._switches))
            nodes = self._tree.listings.get(key, lambda: self._run(search, {}))
        return page_reply(nodes, lambda node: record(node, self._switches), asked, self._switches)

    def _indexed(self, path: str, outdated: Outdated) -> Node | None:
        return outdated.get(path, self._tree.find(path))

    def _run(self, search: Search, outdated: Outdated) -> list[Node]:
        nodes: Iterable[Node]
        if search.parent_path:
            nodes = self._children(search.parent_path, outdated)
        else:
            nodes = _as_indexed(walk(self._tree.root), outdated)
        if search.root_path:
            nodes = self._below(search.root_path, nodes)
        found = [
            node for node in nodes if node is not self._tree.root and self._matches(node, search)
        ]
        if search.sort.removeprefix("-") != "attachment_path":
            # Without a known `sort`, use an arbitrary order that no client can rely on.
            return sorted(found, key=lambda node: attachment_id(node.path))
        return sorted(
            found,
            key=lambda node: identity(node, self._switches)["attachment_path"],
            reverse=search.sort.startswith("-"),
        )

    def _children(self, path: str, outdated: Outdated) -> Iterable[Node]:
        if self._switches.parent_path_needs_slash and not path.endswith("/"):
            return []
        path = resolve(path)
        folder, indexed = self._tree.find(path), self._indexed(path, outdated)
        nodes = _as_indexed(
            folder.children.values() if isinstance(folder, Folder) else (), outdated
        )
        children = [node for node in nodes if posixpath.dirname(node.path) == path]
        if self._switches.list_folder_itself and isinstance(indexed, Folder):
            children.append(indexed)
        return children

    def _below(self, path: str, nodes: Iterable[Node]) -> Iterable[Node]:
        root = resolve(path)
        as_prefix = self._switches.root_path_is_prefix and not path.endswith("/")
        prefix = root if as_prefix else with_slash(root)
        for node in nodes:
            if node.path == root and isinstance(node, Folder):
                if self._switches.list_folder_itself:
                    yield node
            elif node.path.startswith(prefix):
                yield node

    def _matches(self, node: Node, search: Search) -> bool:
        switches = self._switches
        fold = str if switches.case_sensitive_search else str.casefold
        searched = node.path if switches.search_in == "path" else posixpath.basename(node.path)
        if fold(search.text) not in fold(searched):
            return False
        if switches.search_whole_words and not _words(fold(search.text)) <= _words(fold(searched)):
            return False
        if isinstance(node, Folder) and not switches.index_has_folders:
            return False
        if not search.key:
            return True
        stored = (metadata(node, switches) or {}).get(search.key)
        if stored is None:
            return False
        wanted, stored = fold(search.value), fold(str(stored))
        return wanted == stored if switches.value_match == "exact" else wanted in stored


def _words(text: str) -> set[str]:
    return set(re.findall(r"\w+", text))


def _as_indexed(nodes: Iterable[Node], outdated: Outdated) -> list[Node]:
    current = (node for node in nodes if node.path not in outdated)
    return [*current, *(node for node in outdated.values() if node is not None)]
