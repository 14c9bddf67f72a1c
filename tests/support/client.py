"""An HTTP client for the gateway, and checks of its replies."""

import httpx
from prometheus_client.parser import text_string_to_metric_families

from tests.support.transport import Transport


def ok(reply, status=200):
    """The JSON of a reply that must have this status."""
    assert reply.status_code == status, f"{reply.status_code} {reply.text[:600]}"
    return reply.json() if reply.content else None


def problem(reply, status, code):
    """The body of a reply that must be this problem, complete in every field."""
    body = ok(reply, status)
    assert reply.headers["content-type"] == "application/problem+json"
    assert (body["status"], body["code"]) == (status, code), body
    assert body["title"]
    assert body["detail"]
    assert isinstance(body["retryable"], bool)
    assert body["request_id"] == reply.headers["x-request-id"]
    if status in (429, 503):
        assert int(reply.headers["retry-after"]) >= 1
    return body


def path_of(attachment, tail=""):
    return f"/v1/connections/{attachment['connection']}/attachments/{attachment['id']}{tail}"


class Client(httpx.AsyncClient):
    def __init__(self, url, key=None, headers=None):
        headers = {**({"Authorization": f"Bearer {key}"} if key else {}), **(headers or {})}
        super().__init__(
            base_url=url, headers=headers, timeout=60, trust_env=False, transport=Transport()
        )

    async def upload(self, connection, parent, name, data, headers=None, **query):
        """Send a raw body, and return the reply."""
        query = {"parent": parent, **({} if name is None else {"name": name}), **query}
        path = f"/v1/connections/{connection}/attachments"
        return await self.post(path, params=query, content=data, headers=headers)

    async def add(self, connection, parent, name, data, headers=None, **query):
        """Upload, and return the attachment."""
        return ok(await self.upload(connection, parent, name, data, headers, **query), 201)

    async def page(self, connection, parent=None, headers=None, **query):
        """Ask for one page, and return the reply."""
        query = query if parent is None else {"parent": parent, **query}
        path = f"/v1/connections/{connection}/attachments"
        return await self.get(path, params=query, headers=headers)

    async def items(self, connection, parent=None, headers=None, **query):
        """Every item, from every page."""
        found = []
        while True:
            page = ok(await self.page(connection, parent, headers, **query))
            found += page["items"]
            if page["next_cursor"] is None:
                return found
            query["cursor"] = page["next_cursor"]

    async def content(self, attachment, headers=None, **query):
        """The bytes of a download that must succeed."""
        reply = await self.get(path_of(attachment, "/content"), params=query, headers=headers)
        assert reply.status_code == 200, f"{reply.status_code} {reply.text[:600]}"
        return reply.content

    async def metric(self, name, **labels):
        """The sum of the samples with these labels. The name's prefix may be left out."""
        # Tests poll this, and parsing every line would be much of their CPU time.
        lines = [line for line in (await self.get("/metrics")).text.splitlines() if name in line]
        families = text_string_to_metric_families("\n".join(lines) + "\n")
        return sum(
            sample.value
            for family in families
            for sample in family.samples
            if sample.name in (name, f"attachment_gateway_{name}")
            and labels.items() <= sample.labels.items()
        )
