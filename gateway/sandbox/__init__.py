"""Simulators of Bullhorn, hh.ru and 4hse that listen on real loopback sockets.

They are built from the vendors' documentation and share no code with the adapters, so a
misreading on one side shows up as a failure on the other.

    async with SIMULATORS["bullhorn"](tmp_path) as sim:
        sim.add_file("Candidate/123", "cv.pdf", sample_pdf("CV"))
        sim.switches.max_count = 7                  # how the vendor behaves, from now on
        sim.inject(Fault(status=429), on="list")    # what goes wrong, once
        ...                                         # run a client on sim.connection_settings()
        assert sim.count("list") == 2
        assert not sim.violations

Switches cover what a vendor leaves undocumented: see each package's `switches` module.
Faults cover what any server or network may do: see `gateway.sandbox.base.faults`.
"""

from gateway.sandbox.base.faults import Fault
from gateway.sandbox.base.simulator import Simulator
from gateway.sandbox.bullhorn import BullhornSimulator
from gateway.sandbox.fourhse import FourHseSimulator
from gateway.sandbox.hh import HhSimulator

SIMULATORS: dict[str, type[Simulator]] = {
    "bullhorn": BullhornSimulator,
    "hh": HhSimulator,
    "4hse": FourHseSimulator,
}

__all__ = ["SIMULATORS", "Fault", "Simulator"]
