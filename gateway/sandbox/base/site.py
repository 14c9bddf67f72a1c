"""The state that a simulator's routes share: ports, secrets, violations and the sign-in count."""

import secrets
from dataclasses import dataclass, field
from pathlib import Path

from gateway.sandbox.base.switches import Switches


@dataclass(slots=True)
class Account:
    client_id: str
    client_secret: str
    username: str
    password: str


@dataclass(slots=True)
class Site:
    directory: Path
    switches: Switches
    ports: dict[str, int] = field(default_factory=dict)
    secrets: set[str] = field(default_factory=set)
    violations: list[str] = field(default_factory=list)
    sign_ins: int = 0

    def advertised_url(self, listener: str) -> str:
        return f"http://{self.switches.advertised_host}:{self.ports[listener]}"

    def new_secret(self, prefix: str) -> str:
        secret = prefix + secrets.token_hex(16)
        self.secrets.add(secret)
        return secret

    def new_password(self, prefix: str) -> str:
        """Make a secret that arrives intact only if it is URL-encoded exactly once."""
        return self.new_secret(f"{prefix}+&= %41#é/")
