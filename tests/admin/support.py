"""Steps that the tests of administration have in common."""

import itertools
import re
import shutil

import tomli_w

from tests.support.client import ok
from tests.support.waiting import eventually

CLIENTS = {
    "ops": {"key": "ops-key", "actions": ["read", "write", "delete", "admin"]},
    "app": {"key": "app-key"},
}


async def status(api):
    return ok(await api.get("/v1/admin/status"))


async def connection_status(api, name="bullhorn"):
    return next(each for each in (await status(api))["connections"] if each["name"] == name)


async def warnings(api):
    return {each["code"]: each["detail"] for each in (await status(api))["warnings"]}


async def check(api, name="bullhorn", headers=None):
    return ok(await api.post(f"/v1/admin/connections/{name}/check", headers=headers))


def change_password(simulator, password):
    simulator.account.password = password
    simulator.revoke_tokens()


class Mount:
    """A directory whose files change as those of a Kubernetes Secret do, by a swap of `..data`."""

    def __init__(self, directory):
        self.directory = directory
        self.config = directory / "gateway.toml"
        self._versions = itertools.count()
        directory.mkdir(parents=True)

    def reference(self, name):
        return f"${{file:{self.directory / name}}}"

    def write(self, document, **files):
        """`document` is the settings, as a table or as text."""
        text = document if isinstance(document, str) else tomli_w.dumps(document)
        version, data = self.directory / f"..{next(self._versions)}", self.directory / "..data"
        version.mkdir()
        for name, content in {"gateway.toml": text, **files}.items():
            (version / name).write_text(content)
            if not (self.directory / name).is_symlink():
                (self.directory / name).symlink_to(f"..data/{name}")
        previous = data.resolve() if data.exists() else None
        (self.directory / "..data_tmp").symlink_to(version.name)
        (self.directory / "..data_tmp").replace(data)
        if previous:
            shutil.rmtree(previous)


class Reloading:
    """A gateway that follows `mount`. Change `document`, then call `reload`."""

    def __init__(self, api, mount, document):
        self.api, self.mount, self.document = api, mount, document

    def connection(self, name="bullhorn"):
        return self.document["connections"][name]

    async def reload(self, **files):
        async def count():
            text = (await self.api.get("/metrics")).text  # parsing all of it would be slow
            return float(re.search(r"^\w+_reloads_total (.+)", text, re.MULTILINE)[1])

        before = await count()

        async def applied():
            return await count() > before

        self.mount.write(self.document, **files)
        await eventually(applied, what="the reload")

    async def until_warnings(self, *codes):
        async def exactly_these():
            return set(await warnings(self.api)) == set(codes)

        await eventually(exactly_these, what=f"the warnings {codes}")
        return await warnings(self.api)
