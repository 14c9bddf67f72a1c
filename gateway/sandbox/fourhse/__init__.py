"""A simulated 4hse file store with its Keycloak server and an object store.

Operations: `token`, `list`, `get`, `download`, `upload` (folders too: only the body tells them
apart), `update`, `delete`, `link_list`, `link_get`, `link` and `unlink`. `download` is always the
call that carries the bytes. When downloads go through the object store, the API call is `redirect`.
Vendor fields go into a record's `data`: `add_file(..., project_name="Acme")`.
"""

from gateway.sandbox.fourhse.simulator import SAMPLE_ENTITY_ID, FourHseSimulator
from gateway.sandbox.fourhse.switches import FourHseSwitches

__all__ = ["SAMPLE_ENTITY_ID", "FourHseSimulator", "FourHseSwitches"]
