"""Switches that every simulator has."""

from dataclasses import dataclass


@dataclass(slots=True)
class Switches:
    # Off: a request body without Content-Length gets 411 and counts as a violation.
    accept_chunked_requests: bool = False
    # Off: a download answers 200 with the whole file whatever Range says.
    honour_range: bool = False
    # On: downloads carry a strong ETag and obey If-Range.
    send_etag: bool = False
    # On: downloads carry Last-Modified, which If-Range may name too.
    send_last_modified: bool = False
    # Off: downloads are chunked.
    send_content_length: bool = True
    # Seconds added to every reply.
    latency: float = 0
    # The host in URLs that the vendor hands out; "localhost" makes them look foreign.
    advertised_host: str = "127.0.0.1"
