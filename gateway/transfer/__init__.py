"""Bytes in transit: content, the spool, resumed downloads and media types."""
