"""The table that gives each request its operation name and handler."""

import re
from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from gateway.sandbox.base.exchange import Exchange
from gateway.sandbox.base.replies import Reply

Handler = Callable[[Exchange], Awaitable[Reply]]


@dataclass(frozen=True, slots=True)
class Route:
    operation: str
    listener: str
    # The HTTP methods, separated by spaces.
    methods: str
    pattern: str
    handler: Handler
    # If this is given, the route exists only for requests for which it returns true.
    condition: Callable[[Exchange], bool] | None = None

    def matches_path(self, exchange: Exchange, path: str) -> bool:
        if exchange.listener != self.listener:
            return False
        match = re.fullmatch(self.pattern, path, re.DOTALL | re.ASCII)
        if match is None:
            return False
        exchange.params = {name: text for name, text in match.groupdict().items() if text}
        return self.condition is None or self.condition(exchange)
