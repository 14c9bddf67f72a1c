import re

from openapi_spec_validator import OpenAPIV31SpecValidator

from gateway.api.routes import OPERATIONS
from gateway.sandbox.samples import sample_pdf
from tests.openapi.typed_values import TYPED, WEBHOOK_REPAIRS
from tests.support.client import ok


def test_the_document_is_valid_openapi(document):
    OpenAPIV31SpecValidator(document).validate()


def test_every_route_has_a_short_id_of_its_own(operations):
    assert len(operations) == len(OPERATIONS)
    assert [name for name in operations if not re.fullmatch(r"[a-z_]{3,20}", name)] == []


def test_every_operation_and_parameter_is_described(operations):
    for name, operation in operations.items():
        assert operation["summary"], name
        for parameter in operation["parameters"]:
            assert parameter["description"], (name, parameter["name"])


def test_every_operation_names_its_problems(operations):
    for name, operation in operations.items():
        replies = operation["responses"]
        assert "`invalid_request`" in replies["400"]["description"], name
        assert ("401" in replies) == bool(operation["security"]), name
        if operation["method"] != "HEAD":
            assert list(replies["400"]["content"]) == ["application/problem+json"], name


def test_the_reply_examples_have_the_fields_of_their_schemas(document):
    schemas = document["components"]["schemas"].values()
    illustrated = [(each, example) for each in schemas for example in each.get("examples", ())]
    assert illustrated
    for schema, example in illustrated:
        assert set(schema["required"]) <= set(example) <= set(schema["properties"])


async def test_no_example_changes_anything_on_any_connection(api, plain_operations, vendors):
    before = {name: len(vendor.files()) for name, vendor in vendors.items()}
    for name, operation in plain_operations.items():
        given = {
            each["name"]: each["example"] for each in operation["parameters"] if "example" in each
        }
        if operation["method"] in ("GET", "HEAD", "OPTIONS"):
            continue
        assert set(given) <= {"connection"}, name
        bodies = operation.get("requestBody", {}).get("content", {})
        for connection in vendors if operation["path"].count("{") == len(given) else ():
            await api.request(
                operation["method"],
                operation["path"].format(connection=connection),
                json=bodies.get("application/json", {}).get("example"),
                files={"file": ("a.pdf", b"%PDF-")} if "multipart/form-data" in bodies else None,
            )
    assert {name: len(vendor.files()) for name, vendor in vendors.items()} == before
    assert ok(await api.get("/v1/connections/4hse/events"))["items"] == []


def test_every_operation_is_in_a_section_of_the_page(document, operations):
    sections = {each["name"] for each in document["x-sections"]}
    assert {each["x-section"] for each in operations.values()} == sections


async def test_the_examples_work_from_top_to_bottom(api, plain_operations):
    signed = {}
    for name, operation in plain_operations.items():
        if name in WEBHOOK_REPAIRS:
            continue
        examples, typed = {"path": dict(signed), "query": {}}, TYPED[name]
        for parameter in operation["parameters"]:
            if value := typed.get(parameter["name"], parameter.get("example")):
                examples[parameter["in"]][parameter["name"]] = value
        bodies = operation.get("requestBody", {}).get("content", {})
        reply = await api.request(
            operation["method"],
            operation["path"].format_map(examples["path"]),
            params=examples["query"],
            json=typed.get("body", bodies.get("application/json", {}).get("example")),
            files={"file": ("a.pdf", sample_pdf("A"))} if "multipart/form-data" in bodies else None,
        )
        assert str(reply.status_code) == min(operation["responses"]), (name, reply.text)
        if name in ("share", "create_upload_url"):
            signed = {"id": reply.json()["id"], "token": reply.json()["url"].rpartition("/")[2]}
