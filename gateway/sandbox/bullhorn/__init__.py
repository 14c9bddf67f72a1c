"""A simulated Bullhorn tenant.

Operations: `login_info`, `authorize`, `token`, `login`, `ping`, `list`, `get` (one attachment),
`query`, `search`, `entity` (a parent record), `meta`, `settings`, `download`, `upload`, `update`
and `delete`. `redirect` is any call to the wrong data centre, and `callback` is any call to the
OAuth redirect URI. A sign-in counts when its `login` succeeds.
Vendor fields keep Bullhorn's names: `add_file(..., type="Resume", isDeleted=True)`.
"""

from gateway.sandbox.bullhorn.simulator import BullhornSimulator
from gateway.sandbox.bullhorn.switches import BullhornSwitches

__all__ = ["BullhornSimulator", "BullhornSwitches"]
