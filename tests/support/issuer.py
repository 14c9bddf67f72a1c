"""An OpenID Connect issuer on loopback."""

import itertools
import time

import jwt
from aiohttp import web
from cryptography.hazmat.primitives.asymmetric import ec

AUDIENCE = "attachment-gateway"
SUBJECT = "system:serviceaccount:search:indexer"


class Issuer:
    """`status` makes it fail, and `required_token` makes it ask for a bearer token."""

    def __init__(self, tls=None):
        self.status = 200
        self.required_token = None
        self.discovery = {}  # overrides
        self.published = []
        self.key_fetches = 0
        self._tls = tls
        self._key_ids = (f"key-{id(self)}-{number}" for number in itertools.count())
        self.rotate()

    async def __aenter__(self):
        app = web.Application()
        app.router.add_get("/.well-known/openid-configuration", self._serve_discovery)
        app.router.add_get("/keys", self._serve_keys)
        self._runner = web.AppRunner(app)
        await self._runner.setup()
        await web.TCPSite(self._runner, "127.0.0.1", 0, ssl_context=self._tls).start()
        self.url = f"http{'s' if self._tls else ''}://127.0.0.1:{self._runner.addresses[0][1]}"
        return self

    async def __aexit__(self, *_):
        await self._runner.cleanup()

    def settings(self, **more):
        return {"url": self.url, "audience": AUDIENCE} | more

    def rotate(self, key=None, algorithm="ES256"):
        """Sign with a new key from now on, and publish it beside the earlier ones."""
        self.key = key or ec.generate_private_key(ec.SECP256R1())
        self.algorithm, self.key_id = algorithm, next(self._key_ids)
        public = jwt.get_algorithm_by_name(algorithm).to_jwk(self.key.public_key(), as_dict=True)
        self.published.append(public | {"kid": self.key_id})

    def token(self, *, key=None, algorithm=None, header=None, **claims):
        """A claim that is None is left out."""
        usual = {"iss": self.url, "aud": [AUDIENCE], "sub": SUBJECT, "exp": time.time() + 600}
        claims = {name: value for name, value in (usual | claims).items() if value is not None}
        header = {"kid": self.key_id} if header is None else header
        key = self.key if key is None else key
        return jwt.encode(claims, key, algorithm or self.algorithm, header)

    async def _serve_discovery(self, request):
        document = {"issuer": self.url, "jwks_uri": f"{self.url}/keys"}
        return self._reply(request, document | self.discovery)

    async def _serve_keys(self, request):
        self.key_fetches += 1
        return self._reply(request, {"keys": self.published})

    def _reply(self, request, document):
        wanted = self.required_token and f"Bearer {self.required_token}"
        refused = wanted and request.headers.get("Authorization") != wanted
        return web.json_response(document, status=401 if refused else self.status)
