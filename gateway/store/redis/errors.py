"""Classifies Redis errors and describes them safely. redis-py's messages may quote values."""

import re
from collections.abc import Iterable

from redis import exceptions
from redis.exceptions import RedisError, ResponseError

REDIS_ERRORS = (RedisError, OSError)

_DENIAL = re.compile(r"no permissions to run|can't run this command|unknown (redis )?command", re.I)
_COMMAND = re.compile(r"(?:run the|unknown command) ['`]([a-z|]+)['`]", re.I)
_DEMOTION = re.compile(r"used with (replica|slave)|UNBLOCKED|READONLY")
_TIMEOUTS = (TimeoutError, exceptions.TimeoutError)
_READ_ONLY = "it is a read-only replica"
_FULL = "it has reached its `maxmemory`"
_WRONG_NAME = "its TLS certificate is for another name than its address (see `redis_tls_name`)"
_BY_TYPE = (
    (_TIMEOUTS, "no answer within `redis_timeout`"),
    (exceptions.AuthenticationError, "the user name or password is refused"),
    (exceptions.OutOfMemoryError, _FULL),
    (exceptions.ReadOnlyError, _READ_ONLY),
    (exceptions.BusyLoadingError, "it is loading its data"),
    (exceptions.ClusterDownError, "the cluster is down"),
    ((exceptions.TryAgainError, exceptions.AskError), "the cluster is moving the keys"),
)
# Before Redis 7, an error inside a script keeps only its text.
_BY_TEXT = (
    ("OOM command not allowed", _FULL),
    ("READONLY", _READ_ONLY),
    ("MISCONF", "it cannot write to its disk"),
    ("NOREPLICAS", "it has fewer replicas than its `min-replicas-to-write`"),
    ("BUSY Redis", "it is busy with a script"),
    ("(permissions to|can't) access", "its ACL denies the keys attachment-gateway:*"),
    ("cluster support disabled", "it is no cluster, so `redis_url` must start with redis://"),
    ("SELECT is not allowed in cluster", "it is part of a cluster: use redis+cluster://HOST:PORT"),
    ("DB index is out of range", "it lacks the database that `redis_url` names"),
    ("max number of clients", "it has reached its `maxclients`"),
    ("(Hostname|IP address) mismatch", _WRONG_NAME),
    ("CERTIFICATE_VERIFY_FAILED", "its TLS certificate is not trusted (see `ca_file`)"),
)


class DiagnosedError(RedisError):
    """A problem that the gateway itself has detected, so its message is safe to show."""


class PrimaryChangedError(DiagnosedError):
    def __init__(self) -> None:
        super().__init__("another server has become the primary")


class RefusedError(DiagnosedError, ResponseError):
    """A diagnosed problem with a server that is reachable."""


class CommandDeniedError(RefusedError):
    def __init__(self, commands: Iterable[str]) -> None:
        self.commands = frozenset(commands)
        super().__init__(f"it denies {', '.join(sorted(self.commands))}")


def is_denial(reply: object) -> bool:
    """Whether an ACL forbids the command, or the server does not offer it."""
    return isinstance(reply, ResponseError) and bool(_DENIAL.search(str(reply)))


def is_demotion(reply: object) -> bool:
    """Whether this reply to WAIT says that the server has become a replica."""
    return isinstance(reply, exceptions.ReadOnlyError) or (
        isinstance(reply, ResponseError) and bool(_DEMOTION.search(str(reply)))
    )


def is_timeout(error: Exception) -> bool:
    return isinstance(error, _TIMEOUTS)


def is_full(error: Exception) -> bool:
    return cause_of(error) == _FULL


def is_error_reply(error: Exception) -> bool:
    """Whether Redis is reachable and has replied with this error."""
    return isinstance(error, ResponseError) and not isinstance(error, exceptions.ClusterDownError)


def is_command_error(error: Exception) -> bool:
    """Whether the error affects only one command. A demotion affects every connection."""
    return is_error_reply(error) and cause_of(error) != _READ_ONLY


def denied_command(error: Exception) -> str | None:
    named = _COMMAND.search(str(error))
    return named[1].upper().replace("|", " ") if named else None


def cause_of(error: BaseException) -> str:
    """Describe an error as a clause that follows "Redis is unreachable:" or the like."""
    if isinstance(error, DiagnosedError):
        return str(error)
    for kind, cause in _BY_TYPE:
        if isinstance(error, kind):
            return cause
    if isinstance(error, ResponseError) and (command := denied_command(error)):
        return f"it denies {command}"
    for pattern, cause in _BY_TEXT:
        if re.search(pattern, str(error)):
            return cause
    if isinstance(error, ResponseError):
        code = re.match(r"[A-Z]{4,}\b", str(error))
        return f"it answers with the error {code[0] if code else 'ERR'}"
    return "the connection failed"
