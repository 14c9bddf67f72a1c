"""4hse paths, and the jail that keeps them below the connection's root.

A canonical folder has a slash at both ends. A ref's key is a name, plus a slash for a folder.
Paths that differ only in Unicode normalization count as the same.
"""

from urllib.parse import quote

from adapters.errors import Forbidden, InvalidRequest
from adapters.ids import Ref, foreign_id
from adapters.names import CONTROL_CHARACTER, composed, has_dot_segment

_MAX_PATH_LENGTH = 2000


def canonical_folder(text: str) -> str:
    inner = text.strip("/")
    if not text or len(inner) > _MAX_PATH_LENGTH:
        raise InvalidRequest(
            "A 4hse `parent` is a folder path, such as /projects/<id>/, of at most "
            f"{_MAX_PATH_LENGTH} characters."
        )
    if CONTROL_CHARACTER.search(inner) or "\\" in inner:
        raise InvalidRequest("`parent` has a control character or a backslash.")
    if "//" in inner or has_dot_segment(inner):
        raise InvalidRequest("`parent` may not have an empty, `.` or `..` part.")
    return f"/{inner}/" if inner else "/"


def split(path: str) -> tuple[str, str]:
    """Return the folder that holds a path, and the path's last name."""
    folder, _, name = plain(path).rpartition("/")
    return folder + "/", name


def plain(path: str) -> str:
    """Return the path with a leading slash and no trailing one."""
    return "/" + path.strip("/")


def folder_ref(folder: str) -> Ref:
    parent, name = split(folder)
    return Ref(parent, f"{name}/")


def same_path(one: str, other: str) -> bool:
    return composed(one.strip("/")) == composed(other.strip("/"))


def is_within(path: str, folder: str) -> bool:
    return composed(path).startswith(composed(folder))


def encoded(path: str) -> str:
    return quote(path, safe="")


class Jail:
    """Confines parents and ids to the connection's `root`."""

    def __init__(self, root: str) -> None:
        self.root = canonical_folder(root)

    def parse_folder(self, text: str) -> str:
        folder = canonical_folder(text)
        if not is_within(folder, self.root):
            raise Forbidden(f"`parent` is outside this connection's root, {self.root}.")
        return folder

    def holds(self, ref: Ref) -> bool:
        name = ref.key.removesuffix("/")
        path = ref.parent + name
        return (
            is_within(ref.parent, self.root)
            and split(path) == (ref.parent, name)
            and bool(name)
            and not ("//" in path or "\0" in path or has_dot_segment(path))
        )

    def check(self, ref: Ref) -> None:
        if not self.holds(ref):
            raise foreign_id()

    def way_up(self, folder: str) -> list[str]:
        """Return the folder and those above it, up to the root. `/` is never included."""
        folders = []
        while folder != "/" and is_within(folder, self.root):
            folders.append(folder)
            folder = split(folder)[0]
        return folders
