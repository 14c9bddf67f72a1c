"""Faults that tests inject into chosen requests.

    sim.inject(Fault(status=429, headers={"Retry-After": "1"}), on="list", times=2)
    sim.inject(Fault(status=500, when="after_applying"), on="upload")  # stored, yet an error
    sim.inject(Fault(reset=True), times=None)                          # down until clear_faults()
    sim.inject(Fault(framing="chunked", cut_after=1000), on={"download", "image"})

    release = asyncio.Event()                        # a slow list that carries old data
    slow = sim.inject(Fault(hold=release), on="list")
    ...                                              # start the read
    await slow.reached.wait()                        # its reply is now computed
    ...                                              # write something
    release.set()

The fields of one fault combine. A request meets one fault at most: the oldest that matches.
"""

import asyncio
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Literal

from gateway.sandbox.base.replies import Reply, html_reply, json_reply

Moment = Literal["before_body", "after_body", "after_applying"]


@dataclass(frozen=True, slots=True, kw_only=True)
class Fault:
    # The moment at which `status`, `html`, `redirect_to`, `reset` and `hang` take effect.
    when: Moment = "before_body"
    # Answer this status in place of the real reply.
    status: int | None = None
    # The body that goes with `status`: bytes, text, or anything else as JSON.
    body: object = b""
    # Headers that are added to the reply, whether it is the real one or a substitute.
    headers: Mapping[str, str] = field(default_factory=dict)
    # Answer an HTML page, with 200 unless `status` is given.
    html: bool = False
    # Redirect to this URL, with 302 unless `status` is given.
    redirect_to: str | None = None
    # Reset the connection.
    reset: bool = False
    # Never answer.
    hang: bool = False

    # Seconds to wait before handling the request.
    delay: float = 0
    # Seconds to wait between computing the reply and sending it.
    delay_reply: float = 0
    # Keep the computed reply back until this event is set.
    hold: asyncio.Event | None = None

    # Reset the connection once this much of the request body has been read.
    reset_after_request_bytes: int | None = None
    # Read this much of the request body, then nothing more.
    stop_reading_after: int | None = None
    # Read the request body at this many bytes a second.
    read_rate: float | None = None

    # Send only the first half of the body, as a well-formed HTTP reply.
    truncate_json: bool = False
    # Compress the reply whatever Accept-Encoding says.
    gzip: bool = False
    # Send no Content-Length: use chunks, or end the body by closing the connection.
    framing: Literal["chunked", "close"] | None = None
    # Reset the connection after this much of the reply body.
    cut_after: int | None = None
    # Make `cut_after` an orderly close.
    cut_cleanly: bool = False
    # Send this much of the reply body, then nothing more.
    stall_after: int | None = None
    # Send the reply body at this many bytes a second.
    write_rate: float | None = None

    def substitute_reply(self) -> Reply | None:
        if self.redirect_to is not None:
            return Reply(self.status or 302, {"Location": self.redirect_to})
        if self.html:
            return html_reply("We are down for maintenance.", self.status or 200)
        if self.status is None:
            return None
        if isinstance(self.body, bytes):
            return Reply(self.status, body=self.body)
        if isinstance(self.body, str):
            return Reply(self.status, {"Content-Type": "text/plain"}, self.body.encode())
        return json_reply(self.body, self.status)


@dataclass(eq=False, slots=True)
class Injection:
    """An injected fault, with the requests that it applies to and how many it has hit."""

    fault: Fault
    operations: Collection[str] | None = None
    times: int | None = None
    hits: int = 0
    # Set once a request has its reply computed, or is hanging or reset.
    reached: asyncio.Event = field(default_factory=asyncio.Event)

    def claim(self, operation: str) -> bool:
        if self.times is not None and self.hits >= self.times:
            return False
        if self.operations is not None and operation not in self.operations:
            return False
        self.hits += 1
        return True
