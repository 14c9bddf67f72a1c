"""Steps that the tests of access have in common."""

import httpx

from tests.support.client import ok, path_of

SIGNING_KEY = "a signing key of more than 32 characters"


def bearer(key, **more):
    return {"Authorization": f"Bearer {key}", **more}


async def share(api, file, headers=None, **terms):
    return ok(await api.post(path_of(file, "/share"), json=terms, headers=headers))


async def visit(api, shared, method="GET", query="", **options):
    """Open a shared URL on this replica, with no key."""
    request = api.build_request(method, httpx.URL(shared["url"]).path + query, **options)
    request.headers.pop("authorization", None)
    return await api.send(request)


async def revoke(api, shared, headers=None, connection="bullhorn"):
    return await api.delete(f"/v1/connections/{connection}/shares/{shared['id']}", headers=headers)
