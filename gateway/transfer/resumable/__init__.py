"""Uploads that arrive in parts, kept in `upload_dir` until the vendor has them."""
