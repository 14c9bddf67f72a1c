"""Tests whether the directories in the settings can be written."""

import tempfile
from pathlib import Path

from gateway.settings import Settings


def directory_problems(settings: Settings) -> dict[str, str]:
    """Return a message, by setting, for each directory in use that is not writable."""
    used = {
        "spool_dir": settings.spool_dir,
        "state_dir": None if settings.redis_url else settings.state_dir,
        "upload_dir": settings.upload_dir,
    }
    found = {name: directory_problem(name, path) for name, path in used.items() if path}
    return {name: text for name, text in found.items() if text}


def directory_problem(setting: str, path: str) -> str | None:
    try:
        if setting != "spool_dir":  # the gateway creates the other two itself
            Path(path).mkdir(mode=0o700, parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=path, buffering=0) as file:
            file.write(b"check")
    except OSError as error:
        return f"It cannot be written: {error.strerror}. Set `{setting}` to a writable directory."
    return None
