"""The settings that say where Redis is."""

import re
from urllib.parse import urlsplit


def check_redis(
    url: str | None, username: str | None, password: str | None, sentinel_password: str | None
) -> None:
    if url is None:
        return
    try:
        parts = urlsplit(url)
        over_tcp = parts.scheme in ("redis", "rediss") and parts.hostname and parts.port != 0
        valid = (over_tcp and re.fullmatch(r"/?[0-9]*", parts.path)) or parts.scheme == "unix"
    except ValueError:
        valid = False
    if not valid:
        raise ValueError("`redis_url` must look like redis://host:6379/0 or rediss://host:6379/0")
    if re.search(r"ssl_(cert_reqs|check_hostname)", parts.query):
        raise ValueError("`redis_url` cannot turn TLS verification off. Set `ca_file` instead")
