"""hh.ru's error body."""

import secrets

from gateway.sandbox.base.replies import Refusal, json_reply


def refusal(status: int, kind: str, value: str | None = None, **details: str) -> Refusal:
    entry = {"type": kind} | ({"value": value} if value else {}) | details
    request_id = secrets.token_hex(16)
    reply = json_reply({"errors": [entry], "request_id": request_id}, status)
    reply.headers["X-Request-Id"] = request_id
    return Refusal(reply)
