"""The ways to upload content. `await method(api, simulator, vendor, data)` returns the reply."""

from gateway.sandbox import Fault
from tests.support.client import path_of
from tests.support.steps import NO_CACHE, PARENTS
from tests.uploads import support
from tests.uploads.support import CLIENTS, NAME

OLD = b"%PDF the old bytes"


def features(directory, clamd):
    uploads = str(directory / "uploads")
    return {"clamd": clamd, "upload_dir": uploads, "signing_key": "s" * 32, "clients": CLIENTS}


def bytes_on_disk(directory):
    return support.bytes_in(directory / "uploads") + support.bytes_in(directory / "spool")


async def add_at_vendor(api, simulator, vendor, name, data):
    simulator.add_file(PARENTS[vendor], name, data)
    items = await api.items(vendor, PARENTS[vendor], NO_CACHE)
    return next(item for item in items if item["name"] == name)


async def raw(api, _, vendor, data):
    return await api.upload(vendor, PARENTS[vendor], NAME, data)


async def chunked(api, _, vendor, data):
    async def pieces():
        yield data[:10]
        yield data[10:]

    return await api.upload(vendor, PARENTS[vendor], NAME, pieces())


async def form(api, _, vendor, data):
    path = f"/v1/connections/{vendor}/attachments"
    return await api.post(path, params={"parent": PARENTS[vendor]}, files={"file": (NAME, data)})


async def keyed(api, _, vendor, data):
    return await api.upload(vendor, PARENTS[vendor], NAME, data, {"Idempotency-Key": "once"})


async def retried(api, simulator, vendor, data):
    simulator.inject(Fault(status=429, headers={"Retry-After": "0"}), on="upload")
    return await raw(api, simulator, vendor, data)


async def new_content(api, simulator, vendor, data):
    file = await add_at_vendor(api, simulator, vendor, NAME, OLD)
    return await api.put(path_of(file, "/content"), content=data)


async def copy(api, simulator, vendor, data, fault=None):
    file = await add_at_vendor(api, simulator, vendor, "source.pdf", data)
    if fault:
        simulator.inject(fault, on="download")
    destination = {"connection": vendor, "parent": PARENTS[vendor], "name": NAME}
    return await api.post(path_of(file, "/copy"), json=destination)


async def copy_of_unknown_size(api, simulator, vendor, data):
    return await copy(api, simulator, vendor, data, Fault(framing="chunked"))


async def tus(api, _, vendor, data):
    path = await support.begin(api, len(data), vendor, body=data[:10])
    return await support.patch(api, path, 10, data[10:])


async def upload_url(api, _, vendor, data):
    return await support.send(api, await support.make_url(api, vendor), data)


async def raw_at_upload_url(api, _, vendor, data):
    return await api.post(await support.make_url(api, vendor, name=NAME), content=data)


UPLOAD_METHODS = (
    raw,
    chunked,
    form,
    keyed,
    retried,
    new_content,
    copy,
    copy_of_unknown_size,
    tus,
    upload_url,
    raw_at_upload_url,
)


def assert_nothing_was_stored(upload_method, simulator, before):
    """Assert that the vendor has only its earlier files, and those that the method set up."""
    assert support.stored(simulator) == ([OLD] if upload_method is new_content else [])
    adds_a_file = upload_method in (new_content, copy, copy_of_unknown_size)
    assert len(simulator.files()) == before + adds_a_file
