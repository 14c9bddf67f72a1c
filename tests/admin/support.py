"""Steps that the tests of administration have in common."""

from tests.support.client import ok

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
