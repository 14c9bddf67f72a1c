"""The vendor side: one contract, one HTTP transport and an adapter for each vendor."""

import sys

from adapters.moved import MOVED, MovedModules

sys.meta_path.append(MovedModules(MOVED))
