"""The files of unfinished tus uploads."""
