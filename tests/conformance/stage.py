"""The servers that the cases of one module share, and each case's own parent on them."""

import copy
import dataclasses
import itertools
from contextlib import asynccontextmanager
from types import SimpleNamespace

import pytest

from gateway.sandbox.samples import sample_png
from tests.conformance.vendor_facts import FACTS
from tests.support.client import ok, path_of, problem
from tests.support.gateways import gateway_in_process, settings_for

shared_loop = pytest.mark.asyncio(loop_scope="module")

INVALID = (400, "invalid_request")
FORBIDDEN = (403, "forbidden")
NOT_FOUND = (404, "not_found")
TAKEN = (409, "already_exists")
NOT_READY = (409, "not_ready")
TOO_LARGE = (413, "too_large")
WRONG_TYPE = (415, "unsupported_media_type")
UNSUPPORTED = (422, "unsupported_operation")

FRESH = {"Cache-Control": "no-cache"}
SIGNING_KEY = "a-signing-key-for-the-conformance-suite"
CLIENTS = {
    "admin": {},
    "reader": {"actions": ["read"]},
    "writer": {"actions": ["write"]},
    "no-delete": {"actions": ["read", "write"]},
    **{f"only-{vendor}": {"connections": [vendor]} for vendor in FACTS},
}

_numbers = itertools.count(1000)


def image(side=8):
    """A PNG unlike any other. Every vendor takes PNGs."""
    return sample_png(side, side, next(_numbers))


def as_client(name):
    return {"Authorization": f"Bearer {_key_of(name)}"}


def ids(attachments):
    return [each["id"] for each in attachments]


def names(attachments):
    return sorted(each["name"] for each in attachments)


def _key_of(client):
    return f"{client}-key-of-the-conformance-suite"


def _clients(*chosen):
    return {name: {"key": _key_of(name), **CLIENTS[name]} for name in chosen}


class Stage:
    """Each simulator is a connection under its vendor's name."""

    def __init__(self, directory, simulators, redis_url):
        self.simulators = simulators
        self.api = None
        self._directory = directory
        self._redis_url = redis_url
        self._capabilities = {}

    @asynccontextmanager
    async def gateway(self, **settings):
        """Start one more gateway on the same simulators and, if there is one, the same Redis."""
        defaults = {
            "connections": self.simulators,
            "redis_url": self._redis_url,
            "signing_key": SIGNING_KEY,
            "clients": _clients(*CLIENTS),
            "cache": {"ttl": 3600},  # nothing expires during a case, however slow the machine
        }
        directory = self._directory / f"gateway-{next(_numbers)}"
        async with gateway_in_process(settings_for(directory, **defaults | settings)) as api:
            yield api

    async def scratch(self, vendor):
        if vendor not in self._capabilities:
            described = ok(await self.api.get(f"/v1/connections/{vendor}"))
            self._capabilities[vendor] = SimpleNamespace(**described["capabilities"])
        scratch = ScratchParent(self, vendor, self._capabilities[vendor])
        scratch.parent = await scratch.new_parent()
        return scratch

    def vendor_calls(self):
        return sum(simulator.count() for simulator in self.simulators.values())

    def reset(self):
        """Undo what a case did to the simulators, and return the protocol offences it caused."""
        offences = []
        for simulator in self.simulators.values():
            simulator.clear_faults()
            for name, default in dataclasses.asdict(type(simulator.switches)()).items():
                setattr(simulator.switches, name, default)
            offences += simulator.violations
            simulator.violations.clear()
        return offences


class ScratchParent:
    """An empty parent on one connection, seen through the gateway and at the vendor."""

    def __init__(self, stage, vendor, capabilities):
        self.api = stage.api
        self.connection = vendor
        self.url = f"/v1/connections/{vendor}"
        self.can = capabilities
        self.keeps_names = "name" in capabilities.upload_fields
        self.facts = FACTS[vendor]
        self.simulator = stage.simulators[vendor]
        self.parent = None
        self._stage = stage
        self._fixed_parents = iter(self.facts.fixed_parents)

    async def new_parent(self):
        if self.facts.parent_pattern:
            parent = self.facts.parent_pattern.format(next(_numbers))
            self.simulator.add_parent(parent)
            return parent
        parent = next(self._fixed_parents)
        for file in self.simulator.files(parent):
            self.simulator.remove_file(file)
        # A delete through the gateway drops what it has cached for earlier cases.
        self.plant(parent=parent)
        [last] = await self.items(parent, FRESH)
        ok(await self.delete(last), 204)
        return parent

    @asynccontextmanager
    async def on_replica(self, connection_settings=None, **settings):
        """The same parent, through another gateway that has this connection alone."""
        table = self.simulator.connection_settings() | (connection_settings or {})
        defaults = {"connections": {self.connection: table}, "clients": _clients("admin")}
        replica = copy.copy(self)
        async with self._stage.gateway(**defaults | settings) as replica.api:
            yield replica

    def new_link_target(self):
        return self.facts.new_link_target(self.simulator)

    def plant(self, name="scan.png", data=None, parent=None, **fields):
        """Store a file behind the gateway's back, past every check."""
        data = image() if data is None else data
        return self.simulator.add_file(parent or self.parent, name, data, **fields)

    def plant_many(self, count, parent=None):
        return [self.plant(f"{n:04}.png", image(1), parent) for n in range(count)]

    async def planted(self, *arguments, **fields):
        """Plant a file, and return it as an attachment."""
        file = self.plant(*arguments, **fields)
        listed = await self.items(file.parent, FRESH)
        return next(each for each in listed if each["vendor_id"] == file.vendor_id)

    def stored(self, parent=None):
        """The contents of the parent's files, as the vendor has them."""
        return [file.read() for file in self.simulator.files(parent or self.parent)]

    async def refuses(self, request, outcome=UNSUPPORTED):
        """Send a request that must get this problem without a call to any vendor."""
        before = self._stage.vendor_calls()
        body = problem(await request, *outcome)
        assert self._stage.vendor_calls() == before
        return body

    async def does(self, capable, request, status=200):
        """The reply's JSON, or True if it has none. If not capable: None, after a due refusal."""
        if capable:
            return ok(await request, status) or True
        await self.refuses(request)
        return None

    def upload(self, name="scan.png", data=None, parent=None, headers=None, **query):
        data = image() if data is None else data
        return self.api.upload(self.connection, parent or self.parent, name, data, headers, **query)

    async def add(self, *arguments, **options):
        return ok(await self.upload(*arguments, **options), 201)

    def post_form(self, parts, **query):
        return self.api.post(f"{self.url}/attachments", params=query, files=parts)

    def page(self, parent=None, headers=None, **query):
        return self.api.page(self.connection, parent or self.parent, headers, **query)

    def items(self, parent=None, headers=None, **query):
        return self.api.items(self.connection, parent or self.parent, headers, **query)

    def linked_page(self, target, **query):
        return self.api.page(self.connection, linked_to=target, **query)

    def linked(self, target, **query):
        return self.api.items(self.connection, linked_to=target, **query)

    def limits(self, parent=None):
        return self.api.get(f"{self.url}/limits", params={"parent": parent or self.parent})

    def archive(self, parent=None, **query):
        return self.api.get(
            f"{self.url}/archive", params={"parent": parent or self.parent, **query}
        )

    def make_folder(self, name, parent=None):
        return self.api.post(
            f"{self.url}/folders", json={"parent": parent or self.parent, "name": name}
        )

    def get(self, attachment, headers=None):
        return self.api.get(path_of(attachment), headers=headers)

    def download(self, attachment, headers=None, method="GET", **query):
        path = path_of(attachment, "/content")
        return self.api.request(method, path, params=query, headers=headers)

    def patch(self, attachment, **changes):
        return self.api.patch(path_of(attachment), json=changes)

    def replace(self, attachment, data, headers=None):
        return self.api.put(path_of(attachment, "/content"), content=data, headers=headers)

    def delete(self, attachment, **query):
        return self.api.delete(path_of(attachment), params=query)

    def link(self, attachment, target, method="PUT"):
        return self.api.request(method, path_of(attachment, f"/links/{target}"))

    def unlink(self, attachment, target):
        return self.link(attachment, target, "DELETE")

    def copy_here(self, attachment, headers=None, **destination):
        destination = {"connection": self.connection, "parent": self.parent} | destination
        return self.api.post(path_of(attachment, "/copy"), json=destination, headers=headers)

    def share(self, attachment, headers=None, **terms):
        return self.api.post(path_of(attachment, "/share"), json=terms, headers=headers)
