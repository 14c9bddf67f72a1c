"""Yii's error bodies."""

from http import HTTPStatus

from gateway.sandbox.base.replies import Refusal, json_reply


def refusal(status: int, message: str) -> Refusal:
    body = {"name": HTTPStatus(status).phrase, "message": message, "code": 0, "status": status}
    return Refusal(json_reply(body, status))


def field_refusal(field: str, message: str, status: int = 422) -> Refusal:
    """Build a validation error. With status 422, its body is an array of fields."""
    if status != 422:
        return refusal(status, message)
    return Refusal(json_reply([{"field": field, "message": message}], status))
