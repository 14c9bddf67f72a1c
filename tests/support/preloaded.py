"""What the fork server imports and builds once for all of its children."""

import gc

import gateway.cli.check
import gateway.cli.sandbox
import gateway.cli.serve
import gateway.store.redis.store  # noqa: F401
from gateway.app import _router

_router()
gc.freeze()  # or each child's collector would copy every page
