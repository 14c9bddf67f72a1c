"""Failures that the 4hse adapter tells apart."""

from adapters.errors import HasLinks, VendorMisbehaved


class EmptyPreview(HasLinks):
    """4hse deleted nothing, and listed the links as none."""


class FolderNotShown(VendorMisbehaved):
    """`view` refused a folder, which says nothing of whether it exists."""
