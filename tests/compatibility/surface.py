"""All that a program can depend on, one line for each thing.

`python -m tests.compatibility.surface` adds what is there now to `released.txt`, which records a
release. The record only ever grows.
"""

import ast
import inspect
import re
from enum import EnumType
from importlib import import_module
from pathlib import Path

import msgspec

from adapters.vendors import VENDORS
from gateway.api.docs.openapi import openapi_document
from gateway.api.docs.routes import DOCS_OPERATIONS
from gateway.api.routes import OPERATIONS
from gateway.cli import _parser
from gateway.http.problems import MEANINGS
from gateway.metrics import Metrics
from gateway.settings import CacheSettings, ClientSettings, Settings

# The packages of the three simulators count too, since `gateway.sandbox.SIMULATORS` hands them out.
OFFERED_MODULES = """
    adapters.contract adapters.errors adapters.ids adapters.model adapters.sessions
    adapters.settings adapters.transport.call adapters.transport.client adapters.vendors
    gateway.app gateway.sandbox gateway.settings.file gateway.wiring
    gateway.sandbox.bullhorn gateway.sandbox.fourhse gateway.sandbox.hh
""".split()  # noqa: SIM905


def http_surface():
    document = openapi_document(OPERATIONS)
    for path, methods in document["paths"].items():
        for method, operation in methods.items():
            route = f"route {method.upper()} {path}"
            yield f"{route} id {operation['operationId']}"
            for parameter in operation["parameters"]:
                yield f"{route} {parameter['in']} {parameter['name']}"
                for value in parameter["schema"].get("enum", ()):
                    yield f"{route} {parameter['in']} {parameter['name']}={value}"
            for media_type in operation.get("requestBody", {}).get("content", ()):
                yield f"{route} takes {media_type}"
            for status, reply in operation["responses"].items():
                if status < "400":
                    yield f"{route} gives {status}"
                    yield from (
                        f"{route} gives {status} {name}" for name in reply.get("headers", ())
                    )
    yield from (f"route {each.method} {each.path}" for each in DOCS_OPERATIONS)
    for name, schema in document["components"]["schemas"].items():
        yield from (f"field {name}.{field}" for field in schema.get("properties", ()))
    yield from (f"code {code} {meaning.status}" for code, meaning in MEANINGS.items())


def operator_surface():
    tables = {"top": Settings, "cache": CacheSettings, "clients": ClientSettings}
    for name, table in (tables | {name: each.settings for name, each in VENDORS.items()}).items():
        yield from (f"setting {name}.{each.encode_name}" for each in msgspec.structs.fields(table))
    [commands] = _parser()._subparsers._group_actions
    for name, command in commands.choices.items():
        yield from (f"command {name} {flag}" for flag in command._option_string_actions)
    for collector, names in Metrics().registry._collector_to_names.items():
        for label in getattr(collector, "_labelnames", ()):
            yield f"metric {names[0]} {label}"
        if names and names[0].startswith("attachment_gateway"):
            yield f"metric {names[0]}"


def python_surface():
    """Only the modules that `docs/architecture.md` offers. All others are internal."""
    for path in OFFERED_MODULES:
        module = import_module(path)
        names = _public(getattr(module, "__all__", None) or _defined_in(Path(module.__file__)))
        yield " ".join(("import", path, *names))
        for name in names:
            yield from _interface(f"{path}:{name}", getattr(module, name))


def _interface(path, value):
    if parameters := parameters_of(value):
        yield " ".join(("parameters", path, *parameters))
    if inspect.isclass(value) and (members := members_of(value)):
        yield " ".join(("members", path, *members))
        for name in members:
            if inspect.isroutine(method := getattr(value, name, None)):
                yield from _interface(f"{path}.{name}", method)


def parameters_of(value):
    """The named parameters of a function, or of a class's constructor."""
    if not callable(value) or isinstance(value, EnumType):  # an enum's vary with Python's version
        return []
    try:
        parameters = inspect.signature(value).parameters.values()
    except ValueError:  # the constructor is that of a built-in class
        return []
    named = [
        each for each in parameters if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
    ]
    return [each.name for each in named if each.name != "self"]


def members_of(cls):
    """The public methods, fields and instance attributes, with those of the project's bases."""
    names = set()
    for base in cls.__mro__:
        if base.__module__.startswith(("adapters.", "gateway.")):
            assigned = re.findall(r"\bself\.(\w+)(?::.+?)? = ", inspect.getsource(base))
            names.update(vars(base), inspect.get_annotations(base), assigned)
    return _public(sorted(names))


def _public(names):
    return [name for name in names if not name.startswith("_")]


def _defined_in(path):
    for node in ast.parse(path.read_text()).body:
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
            yield node.name


if __name__ == "__main__":
    record = Path(__file__).with_name("released.txt")
    lines = {*http_surface(), *operator_surface(), *python_surface()}
    lines.update(record.read_text().splitlines())
    record.write_text("".join(f"{line}\n" for line in sorted(lines)))
