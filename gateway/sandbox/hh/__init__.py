"""A simulated hh.ru applicant API with its image host.

Operations: `token`, `me`, `list`, `conditions`, `upload`, `update`, `delete`, `image`, `resume`
and `resume_update`. Vendor fields are `description` and `state`; a file that a test adds with
`state="processing"` stays so until the test changes `file.fields["state"]`.
"""

from gateway.sandbox.hh.simulator import SAMPLE_RESUME_ID, HhSimulator
from gateway.sandbox.hh.switches import HhSwitches

__all__ = ["SAMPLE_RESUME_ID", "HhSimulator", "HhSwitches"]
