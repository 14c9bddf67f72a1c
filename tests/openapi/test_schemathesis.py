"""Requests generated from the document get only the replies that it describes."""

import asyncio
from typing import NamedTuple

import pytest
import requests
import schemathesis
from hypothesis import HealthCheck, Phase, given, seed, settings
from hypothesis import strategies as st
from schemathesis import GenerationMode
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi.checks import (
    content_type_conformance,
    response_headers_conformance,
    response_schema_conformance,
    status_code_conformance,
)

from gateway.sandbox.fourhse.simulator import SAMPLE_ENTITY_ID
from gateway.sandbox.hh.simulator import SAMPLE_RESUME_ID
from gateway.sandbox.samples import sample_png
from tests.support.client import ok, path_of

CHECKS = [
    not_a_server_error,
    status_code_conformance,
    content_type_conformance,
    response_headers_conformance,
    response_schema_conformance,
]
EXAMPLES = {GenerationMode.POSITIVE: 30, GenerationMode.NEGATIVE: 12}


class Sample(NamedTuple):
    connection: str
    parent: str
    target: str


SAMPLES = (
    Sample("4hse", "/projects/demo/", SAMPLE_ENTITY_ID),
    Sample("bullhorn", "Candidate/123", "1"),
    Sample("hh", "portfolio", SAMPLE_RESUME_ID),
)


async def real_values(api, sample, name):
    """Values that name things which exist. Random ones alone would stop at the first 404."""
    wait = {"wait": 30} if sample.connection == "hh" else {}
    file = await api.add(sample.connection, sample.parent, name, sample_png(), **wait)
    url = ok(await api.post(path_of(file, "/share")))["url"]
    return sample._asdict() | {"id": file["id"], "token": url.rpartition("/")[2]}


def aim(case, values, data):
    """Point a case at real things. Few optional parameters stay, since most values are refused."""
    for parameters in (case.query, case.headers):
        if parameters:
            kept = data.draw(st.sets(st.sampled_from(sorted(parameters)), max_size=2))
            for name in set(parameters) - kept:
                del parameters[name]
    if case.operation.query.get("parent") is not None:
        case.query = {"parent": values["parent"], **(case.query or {})}
    for fields in (case.path_parameters, case.body):
        if isinstance(fields, dict):
            fields.update({name: values[name] for name in fields.keys() & values.keys()})


def fuzz(operation, mode, session, targets):
    """Return the connections on which a call succeeded."""
    reached = set()

    @seed(1)
    @settings(
        max_examples=EXAMPLES[mode],
        database=None,
        deadline=None,
        phases=[Phase.generate],  # calls change the state, so shrinking would mislead
        suppress_health_check=list(HealthCheck),
    )
    @given(operation.as_strategy(generation_mode=mode), st.sampled_from([*targets, {}]), st.data())
    def run(case, values, data):
        if case.operation.path.endswith("/events") and case.query:
            case.query.pop("wait", None)  # it would hold an empty reply for up to a minute
        if values:
            aim(case, values, data)
        reply = case.call_and_validate(
            session=session, headers=dict(session.headers), checks=CHECKS, timeout=60
        )
        if reply.status_code < 300:
            reached.add(values.get("connection"))
        elif reply.content:
            described = operation.definition.raw["responses"][str(reply.status_code)]
            assert f"`{reply.json()['code']}`" in described["description"], case.as_curl_command()

    run()
    return reached


@pytest.mark.timeout(400)
@pytest.mark.parametrize("mode", EXAMPLES, ids=lambda mode: mode.value)
async def test_no_reply_contradicts_the_document(api, document, plain_operations, hh, mode):
    schema = schemathesis.openapi.from_dict(document)
    schema.config.update(base_url=str(api.base_url))
    reached = set()
    with requests.Session() as session:
        session.trust_env = False
        session.headers = {"Authorization": api.headers["authorization"]}
        for name, described in plain_operations.items():
            # A preflight takes any token, so no request to it is invalid.
            if not described["parameters"] or described["method"] == "OPTIONS":
                continue
            for file in hh.files("portfolio"):  # it has room for only a few
                hh.remove_file(file)
            targets = [await real_values(api, sample, f"{name}.png") for sample in SAMPLES]
            operation = schema[described["path"]][described["method"]]
            reached |= await asyncio.to_thread(fuzz, operation, mode, session, targets)
    assert reached >= {sample.connection for sample in SAMPLES}
