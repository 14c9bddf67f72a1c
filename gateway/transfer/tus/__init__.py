"""The storage of tus uploads in `upload_dir`."""
