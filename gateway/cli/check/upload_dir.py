"""Checks that `upload_dir` can hold resumable uploads."""

import os
import shutil
import tempfile
from pathlib import Path

from gateway.cli.check.report import Finding
from gateway.runtime.gateway import Gateway
from gateway.transfer.tus.directory import UploadDirectory
from gateway.transfer.tus.disk import locked, opened, try_lock

_SETTING = "upload_dir"


async def check_upload_dir(gateway: Gateway) -> list[Finding]:
    if gateway.upload_directory is None:
        return []
    try:
        return [_check(gateway.upload_directory)]
    except OSError as error:
        text = f"It cannot be used: {error.strerror}. Set `{_SETTING}` to a writable directory."
        return [Finding("FAIL", _SETTING, text)]


def _check(directory: UploadDirectory) -> Finding:
    root = directory.prepare().parent
    with tempfile.NamedTemporaryFile(dir=root) as file, locked(Path(file.name)) as descriptor:
        os.write(descriptor, b"check")
        os.fsync(descriptor)
        with opened(Path(file.name)) as other:
            if try_lock(other):
                text = "File locks have no effect on this volume. Use one that has flock."
                return Finding("FAIL", _SETTING, text)
    quota, size = directory.quota, shutil.disk_usage(root).total
    if size < quota.total:
        text = f"The volume has {size} bytes, less than `max_upload_dir_size`. Lower that setting."
        return Finding("warn", _SETTING, text)
    return Finding(
        "ok", _SETTING, f"writable, with file locks; {quota.share} bytes for each client"
    )
