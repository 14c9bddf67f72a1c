"""What a token that was checked once costs, against a key."""

import uuid
from functools import partial

import psutil
from cryptography.hazmat.primitives.asymmetric import rsa

from tests.bench.loads import hammer, list_url
from tests.bench.report import alternate
from tests.bench.stage import KEY
from tests.support.gateways import GatewayProcess, settings_for
from tests.support.issuer import SUBJECT, Issuer

_SECONDS = 2


async def token(stage, report, rounds):
    def lists_a_cpu_second(credential):
        before = sum(process.cpu_times()[:2])
        rate, _ = hammer(url, seconds=_SECONDS, key=credential)
        return rate * _SECONDS / (sum(process.cpu_times()[:2]) - before)

    account = dict.fromkeys(("client_id", "client_secret", "username", "password"), "bench")
    account |= {"vendor": "bullhorn", "login_info_url": f"{stage.origin}/origin/loginInfo"}
    async with Issuer() as issuer:
        # As long as a pod's token, and signed in the same way.
        issuer.rotate(rsa.generate_private_key(65537, 2048), "RS256")
        owner = {"name": "indexer-6d5f7c9b8d-x2k4q", "uid": str(uuid.uuid4())}
        bound = dict.fromkeys(("node", "pod", "serviceaccount"), owner)
        signed = issuer.token(jti=str(uuid.uuid4()), **{"kubernetes.io": bound})
        settings = {
            "issuers": {"cluster": issuer.settings()},
            "clients": {"bench": {"key": KEY, "issuer": "cluster", "subject": SUBJECT}},
            "redis_url": stage.redis.url,
        }
        home = stage.directory / "token"
        async with GatewayProcess(home, settings_for(home, {"origin": account}, **settings)) as one:
            url, process = list_url(one, 20), psutil.Process(one.process.pid)
            headers = {"Authorization": f"Bearer {signed}"}
            (await one.client.get(url, headers=headers)).raise_for_status()
            results = alternate(
                rounds,
                token=partial(lists_a_cpu_second, signed),
                key=partial(lists_a_cpu_second, KEY),
            )
    work = "Cached 20-item list with a checked token"
    report.ratio(work, results, ["key"], "a CPU second", round(1 / 1.05, 3), of="token")
