"""How files and folders look on the wire."""

from typing import Any

from gateway.sandbox.fourhse.state import File, Folder, Node, attachment_id, with_slash
from gateway.sandbox.fourhse.switches import FourHseSwitches


def identity(node: Node, switches: FourHseSwitches) -> dict[str, Any]:
    slashed = isinstance(node, Folder) and switches.folder_trailing_slash
    path = with_slash(node.path) if slashed else node.path
    return {"attachment_id": attachment_id(node.path), "attachment_path": path}


def record(node: Node, switches: FourHseSwitches) -> dict[str, Any]:
    if isinstance(node, Folder) and switches.folder_data == "missing":
        return identity(node, switches)
    return identity(node, switches) | {"data": metadata(node, switches)}


def metadata(node: Node, switches: FourHseSwitches) -> Any:
    project = _project(node.path)
    size = node.size if isinstance(node, File) else 0
    shown_size = size if switches.size_as_number else str(size)
    if isinstance(node, File):
        return {"mimetype": node.content_type, "size": shown_size, **project, **node.fields}
    shapes: dict[str, Any] = {
        "object": {},
        "array": [],
        "directory": {"mimetype": "directory", "size": shown_size, **project},
        "project": project,
    }
    return shapes.get(switches.folder_data)


def _project(path: str) -> dict[str, str]:
    match path.split("/"):
        case ["", "projects", project_id, *_]:
            return {"project_id": project_id, "project_name": f"Project {project_id}"}
        case _:
            return {}
