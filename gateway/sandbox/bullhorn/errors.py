"""Bullhorn's error body."""

from gateway.sandbox.base.replies import Refusal, json_reply


def refusal(status: int, message: str, key: str = "errors.badParameters") -> Refusal:
    body = {"errorMessage": message, "errorMessageKey": key, "errorCode": status}
    return Refusal(json_reply(body, status))


def not_found(what: str) -> Refusal:
    return refusal(404, f"{what} not found.", "errors.entityNotFound")
