"""Walks every failure path of a real process, then searches all that it let out."""

import asyncio
import base64
import itertools
from urllib.parse import quote

from gateway.sandbox import Fault
from gateway.sandbox.samples import sample_png
from tests.support.client import ok, path_of
from tests.support.redis_server import RedisServer

PARENTS = {"bullhorn": "Candidate/123", "hh": "portfolio", "4hse": "/projects/demo/"}
OWN = {"key": "caller-key-7f3a", "signing": "signing-key-91bc", "redis": "redis-password-55de"}
WRONG = "wrong-secret-0c4e"
NO_RETRY = {"Retry-After": "60"}  # past the retry budget, so that each fault is met once
FRESH = {"Cache-Control": "no-cache"}


def faults(settings):
    """Vendors do quote the request in their errors."""
    names = ("password", "client_secret", "api_key", "access_token")
    quoted = " ".join(str(settings.get(name, "")) for name in names)
    echo = dict.fromkeys(("errorMessage", "message", "error", "error_description"), quoted)
    return [
        *(Fault(status=code, body=echo, headers=NO_RETRY) for code in (400, 403, 404, 429, 500)),
        Fault(html=True),
        Fault(reset=True),
        Fault(hang=True),
        Fault(truncate_json=True),
        Fault(redirect_to=f"http://localhost:1/?secret={quote(quoted)}"),
        Fault(status=401, body=echo),
    ]


async def test_no_secret_reaches_a_log_reply_metric_or_redis(start_processes, vendors, tmp_path):
    applicant = vendors["hh"].add_applicant()
    tables = {name: each.connection_settings() | {"timeout": 0.5} for name, each in vendors.items()}
    tables |= {
        "4hse-key": vendors["4hse"].api_key_settings() | {"timeout": 0.5},
        "bullhorn-wrong": tables["bullhorn"] | {"password": WRONG},
        "hh-wrong": tables["hh"] | {"access_token": WRONG},
        "4hse-wrong": tables["4hse"] | {"client_secret": WRONG},
        "hh-caller": {name: tables["hh"][name] for name in ("vendor", "user_agent", "base_url")}
        | {"auth": "caller"},
    }
    with RedisServer(tmp_path / "redis", "--requirepass", OWN["redis"]) as redis:
        [gateway] = await start_processes(
            connections=tables,
            redis_url=redis.url.replace("//", f"//:{OWN['redis']}@"),
            signing_key=OWN["signing"],
            clients={"app": {"key": OWN["key"]}},
        )
        api, replies, keys = gateway.client, [], itertools.count()

        async def remember(reply):
            replies.append(repr(reply.headers.raw).encode() + await reply.aread())

        api.event_hooks["response"] = [remember]

        async def use(name, file, headers=None):
            headers, parent = FRESH | (headers or {}), PARENTS[tables[name]["vendor"]]
            once = headers | {"Idempotency-Key": str(next(keys))}
            await asyncio.gather(
                api.page(name, parent, headers),
                api.upload(name, parent, f"{next(keys)}.png", sample_png(4, 4), once),
                api.get(path_of(file | {"connection": name}, "/content"), headers=headers),
            )

        async def torment(vendor):
            simulator = vendors[vendor]
            file = await api.add(vendor, PARENTS[vendor], "a.png", sample_png(4, 4), wait=5)
            names = [vendor, *(["4hse-key"] if vendor == "4hse" else [])]
            await use(f"{vendor}-wrong", file)
            for name in names:
                for fault in faults(tables[name]):
                    simulator.inject(fault, times=None)
                    await use(name, file)
                    simulator.clear_faults()

        for simulator in vendors.values():
            simulator.expire_tokens()  # so that rotated tokens are saved too
        await asyncio.gather(*map(torment, vendors))
        await use("hh-caller", {"id": "none"}, {"X-Vendor-Token": applicant})
        as_applicant = {"X-Vendor-Token": vendors["hh"].add_applicant(), "Idempotency-Key": "k"}
        photo = await api.add("hh-caller", "photo", None, sample_png(4, 4), as_applicant, wait=5)
        as_applicant["Idempotency-Key"] = "another"
        link = ok(await api.post(path_of(photo, "/share"), headers=as_applicant))["url"]
        assert (await api.get(link)).status_code == 200
        await api.get("/v1/connections", headers={"Authorization": f"Bearer {WRONG}"})
        await api.get("/readyz")
        await api.get("/metrics")
        redis.client.connection_pool.connection_kwargs["password"] = OWN["redis"]
        redis.client.connection_pool.reset()
        redis.client.config_set("rdbcompression", "no")
        kept = b"\n".join(key + (redis.client.dump(key) or b"") for key in redis.client.scan_iter())
    await api.page("4hse-key", PARENTS["4hse"])  # with Redis gone
    await gateway.stop()

    codes = {line.get("code") for line in gateway.events("request")}
    assert codes >= {"vendor_auth_failed", "vendor_error", "vendor_timeout", "outcome_unknown"}
    assert "internal_error" not in codes
    assert b":session" in kept
    assert any(b"[redacted]" in reply for reply in replies)
    log = gateway.output.read_bytes()
    secrets = {WRONG, *OWN.values()}.union(*(each.secrets() for each in vendors.values()))
    for secret in secrets:
        for spelling in (
            secret,
            quote(secret, safe=""),
            base64.b64encode(secret.encode()).decode(),
        ):
            assert spelling.encode() not in b"\n".join((log, kept, *replies))
    assert link.rpartition("/")[2].encode() not in log + kept
