"""The ACL that docs/guides/redis.md asks for, given to real servers."""

import re
from pathlib import Path

PASSWORD = 'Zm9v/YmFy+x== :@#?%41"пароль'
_PAGE = Path(__file__).parents[2] / "docs/guides/redis.md"


def documented_user(*servers, changes=()):
    """Create the user, and return the settings that sign in as it."""
    command = re.search(r"^ACL SETUSER [^`]+", _PAGE.read_text(), re.MULTILINE)[0]
    words = [f">{PASSWORD}" if word == ">PASSWORD" else word for word in command.split()]
    for server in servers:
        server.client.execute_command(*words, *changes)
    return {"redis_username": words[2], "redis_password": PASSWORD}
