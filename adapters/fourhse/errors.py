"""Failures that the 4hse adapter tells apart."""

from adapters.errors import AlreadyExists, GatewayError, HasLinks, VendorMisbehaved


class FileInTheWay(GatewayError):
    """A file is where a folder must be. Unlike with AlreadyExists, no other name would help."""

    code = AlreadyExists.code

    def __init__(self, folder: str) -> None:
        super().__init__(f"{folder.rstrip('/')} is a file, so nothing can be put below it.")


class EmptyPreview(HasLinks):
    """4hse deleted nothing, and listed the links as none."""


class FolderNotShown(VendorMisbehaved):
    """`view` refused a folder, which says nothing of whether it exists."""
