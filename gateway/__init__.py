"""The attachment gateway: HTTP API, operations, shared state and the sandbox."""

import sys

from adapters.moved import MovedModules
from gateway.moved import MOVED

sys.meta_path.append(MovedModules(MOVED))
