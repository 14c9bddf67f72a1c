"""Builds the OpenAPI 3.1 document from the routes' declarations."""

import inspect
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, get_args

import msgspec

from gateway.api.docs.examples import BODY_EXAMPLES, HEADER_EXAMPLES, REPLY_EXAMPLES, path_examples
from gateway.api.docs.parameters import Schema, parameter, reply_headers
from gateway.api.docs.sections import SECTIONS, section_of
from gateway.api.operation import Access, Binary, Operation, WebhookSpec
from gateway.http.problems import MEANINGS, PROBLEM_JSON, Problem
from gateway.version import VERSION

_INTRODUCTION = """\
The console for your attachments in Bullhorn, hh.ru and 4hse. If the gateway has keys, press
**Authorize** first. Then open a row, fill it in and press **Execute**, which acts on the real
account.

A **connection** is a vendor account. A **parent** is where its files live, such as `Candidate/123`.
To get a person's CV, find the parent by e-mail address, list its attachments, and download one by
its `id`. Apps generate their clients from [openapi.json](openapi.json).
"""
_SCHEMAS = "#/components/schemas/"
_BYTES = {"type": "string", "format": "binary"}
_VENDOR_PROBLEMS = (
    "vendor_forbidden",
    "unsupported_operation",
    "vendor_rejected",
    "rate_limited",
    "budget_exhausted",
    "vendor_error",
    "vendor_auth_failed",
    "unavailable",
    "vendor_timeout",
)


def openapi_document(operations: Sequence[Operation]) -> Schema:
    paths: dict[str, Schema] = defaultdict(dict)
    for operation in operations:
        paths[operation.path][operation.method.lower()] = _describe(operation)
    key = {"type": "http", "scheme": "bearer", "description": "The `key` of a client."}
    return {
        "openapi": "3.1.0",
        "info": {"title": "Attachment gateway", "version": VERSION, "description": _INTRODUCTION},
        "tags": [{"name": tag} for tag in dict.fromkeys(each.tag for each in operations)],
        "x-sections": SECTIONS,
        "paths": dict(paths),
        "webhooks": {hook.name: _webhook(hook) for each in operations for hook in each.webhooks},
        "components": {"schemas": _schemas(operations), "securitySchemes": {"key": key}},
    }


def _schemas(operations: Sequence[Operation]) -> Schema:
    bodies = [each.body for each in operations if isinstance(each.body, type)]
    replies = [each.reply for each in operations if isinstance(each.reply, type)]
    replies += [hook.body for each in operations for hook in each.webhooks]
    _, schemas = msgspec.json.schema_components(
        [*replies, *bodies, Problem], ref_template=_SCHEMAS + "{name}"
    )
    # A reply always has all its fields, even those with a default, unless its struct omits
    # defaults.
    omitting = {each.__name__ for each in _structs(replies) if each.__struct_config__.omit_defaults}
    for name, schema in msgspec.json.schema_components(replies)[1].items():
        if name in omitting:
            continue
        schemas[name]["required"] = list(schema["properties"])
        for field in schemas[name]["properties"].values():
            field.pop("default", None)
    for name, example in REPLY_EXAMPLES.items():
        schemas[name]["examples"] = [example]
    return schemas


def _structs(annotations: Iterable[Any]) -> Iterator[type[msgspec.Struct]]:
    """Yield the structs in these types, at any depth."""
    for each in annotations:
        if isinstance(each, type) and issubclass(each, msgspec.Struct):
            yield each
            yield from _structs(field.type for field in msgspec.structs.fields(each))
        else:
            yield from _structs(get_args(each))


def _describe(operation: Operation) -> Schema:
    summary, _, description = (inspect.getdoc(operation.handler) or "").partition("\n\n")
    described = {
        "operationId": operation.id,
        "tags": [operation.tag],
        "x-section": section_of(operation),
        "summary": summary,
        "description": description.replace("\n", " "),
        "security": [{"key": []}] if operation.access is Access.KEY else [],
        "parameters": _parameters(operation),
        "responses": _successes(operation) | _problems(operation),
    }
    body = operation.body
    if isinstance(body, Binary) and body.media_type != Binary().media_type:
        # The description gives the type, since client generators fail on one that they do not know.
        sentence = f"The body{'' if body.required else ', if any,'} is `{body.media_type}`."
        described["description"] = f"{described['description']} {sentence}".strip()
    elif body is not None:
        described["requestBody"] = _request_body(operation, body)
    return described


def _webhook(hook: WebhookSpec) -> Schema:
    described = {
        "summary": hook.summary,
        "description": hook.description,
        "parameters": [
            parameter(name, "header", hook.headers, required=True) for name in hook.headers
        ],
        "requestBody": {"required": True, "content": _json_content(hook.body)},
        "responses": {"2XX": {"description": "Received. After any other reply it is sent again."}},
    }
    return {"post": described}


def _parameters(operation: Operation) -> list[Schema]:
    overrides, examples = operation.descriptions, path_examples(operation)
    in_path = [
        parameter(name, "path", overrides, required=True, example=examples.get(name))
        for name in re.findall(r"\{(\w+)\}", operation.path)
    ]
    headers = [*operation.headers]
    if operation.action and operation.access is Access.KEY:
        headers += ["X-Vendor-Token", "Priority"]
    if operation.access is Access.KEY:
        headers.append("X-On-Behalf-Of")
    required = operation.required_headers
    in_headers = [
        parameter(
            name, "header", overrides, required=name in required, example=HEADER_EXAMPLES.get(name)
        )
        for name in headers
    ]
    return in_path + _query_parameters(operation) + in_headers


def _query_parameters(operation: Operation) -> list[Schema]:
    parameters, query = [], _inline_schema(operation.query)
    for name, schema in query["properties"].items():
        required = schema.pop("x-required", name in query["required"])
        if schema.get("default") in ("", [], ()):
            del schema["default"]
        described = {"name": name, "in": "query", "required": required, "schema": schema}
        described["description"] = schema.pop("description")
        if (examples := schema.pop("examples", None)) and not operation.writes:
            [described["example"]] = examples
        if "enum" in schema:
            schema["type"] = "string"
        parameters.append(described)
    return sorted(parameters, key=lambda each: not each["required"])


def _request_body(operation: Operation, body: type | Binary) -> Schema:
    if not isinstance(body, Binary):
        example = BODY_EXAMPLES[body.__name__]
        return {"required": True, "content": _json_content(body, example=example)}
    content: Schema = {}
    if body.form:
        fields = _inline_schema(body.form)["properties"]
        form = {"type": "object", "required": ["file"], "properties": {"file": _BYTES, **fields}}
        content["multipart/form-data"] = {"schema": form}
    return {"required": body.required, "content": content | {body.media_type: {"schema": _BYTES}}}


def _successes(operation: Operation) -> Schema:
    reply, headers = operation.reply, [*operation.reply_headers]
    success: Schema = {"description": "Created." if operation.status == 201 else "Done."}
    others: Schema = {}
    if isinstance(reply, Binary):
        text = reply.media_type.startswith("text/")
        success["content"] = {reply.media_type: {"schema": {"type": "string"} if text else _BYTES}}
        headers += [] if text else ["Content-Disposition"]
        if reply == Binary():  # a stored file comes under its own media type
            success["content"]["*/*"] = {}
        elif not text:  # client generators drop a reply that has only types unknown to them
            success["content"][Binary().media_type] = {"schema": _BYTES}
    elif reply is not None:
        success["content"] = _json_content(reply)
    if operation.status == 201 and operation.access is Access.KEY:
        headers.append("Location")
    if "Idempotency-Key" in operation.headers:
        headers.append("Idempotent-Replayed")
    if "If-None-Match" in operation.headers:
        headers += [
            "ETag",
            "Last-Modified" if "If-Modified-Since" in operation.headers else "Cache-Status",
        ]
        others["304"] = {"description": "Not changed."}
    if "Range" in operation.headers:
        ranged = _reply_headers(operation, *headers, "Content-Range")
        others["206"] = success | {"description": "The range."} | ranged
    if operation.id == "readiness":
        others["503"] = success | {"description": "Shutting down."}
    return {str(operation.status): success | _reply_headers(operation, *headers)} | others


def _problems(operation: Operation) -> Schema:
    codes = {"invalid_request", "forbidden", *operation.problems}
    if operation.access is Access.KEY:
        codes.update(("unauthenticated", "rate_limited"))
    if "If-Match" in operation.headers:
        codes.add("precondition_failed")
    if "infected" in codes:
        codes.add("unscannable")
    if "{" in operation.path:
        codes.add("not_found")
    if operation.action or operation.access is Access.LINK:
        codes.update(_VENDOR_PROBLEMS)
    if operation.writes:
        codes.update(("outcome_unknown", "unsupported_media_type", "too_large"))
    lines = defaultdict(list)
    for code, meaning in MEANINGS.items():
        if code in codes:
            lines[meaning.status].append(f"`{code}`: {meaning.title}.")
    content = {PROBLEM_JSON.decode(): {"schema": {"$ref": _SCHEMAS + "Problem"}}}
    return {
        str(status): {"description": "\n\n".join(text)}
        | ({} if operation.method == "HEAD" else {"content": content})
        | (_reply_headers(operation, "Retry-After") if status in (429, 503) else {})
        for status, text in lines.items()
    }


def _inline_schema(struct: type) -> Schema:
    return dict(msgspec.json.schema_components([struct])[1][struct.__name__])


def _json_content(struct: type, **more: Any) -> Schema:
    return {"application/json": {"schema": {"$ref": _SCHEMAS + struct.__name__}, **more}}


def _reply_headers(operation: Operation, *headers: str) -> Schema:
    return {"headers": reply_headers(headers, operation.descriptions)} if headers else {}
