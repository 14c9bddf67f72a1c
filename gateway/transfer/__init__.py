"""Bytes in transit: uploads, the spool, download retries, media types, ZIP, antivirus and tus."""
