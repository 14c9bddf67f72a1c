"""The attachment gateway: HTTP API, operations, shared state and the sandbox."""

import sys

from gateway.moved import MovedModules

sys.meta_path.append(MovedModules())
