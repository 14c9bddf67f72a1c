"""Random misbehaviour of the vendors."""

from gateway.sandbox import Fault

_FAULTS_PER_OPERATION = 0.06
_READS = ("list", "get", "conditions")
_DOWNLOADS = ("download", "image")
_WRITES = ("upload", "update", "delete")
# Never the token endpoint: if hh.ru's reply to a refresh is lost, nothing can save the account.
_ALL = (*_READS, *_DOWNLOADS, *_WRITES)

# A weight, the fault, and the operations that it strikes.
_CHOICES = [
    (4, Fault(status=500), _ALL),
    (4, Fault(status=503, when="after_body"), _ALL),
    (3, Fault(status=429, headers={"Retry-After": "0"}), _ALL),
    (4, Fault(reset=True), _ALL),
    (2, Fault(html=True), _ALL),
    (2, Fault(gzip=True), _ALL),
    (1, Fault(hang=True), _ALL),
    (6, Fault(delay_reply=0.2), _READS),
    (3, Fault(truncate_json=True), (*_READS, "upload")),
    (3, Fault(cut_after=100), _DOWNLOADS),
    (2, Fault(cut_after=3000, cut_cleanly=True), _DOWNLOADS),
    (2, Fault(cut_after=3000, framing="chunked"), _DOWNLOADS),
    (1, Fault(stall_after=100), _DOWNLOADS),
    (3, Fault(reset_after_request_bytes=100), ("upload",)),
    (4, Fault(status=502, when="after_applying"), _WRITES),
    (4, Fault(reset=True, when="after_applying"), _WRITES),
    (3, Fault(delay_reply=0.3), _WRITES),
    (1, Fault(hang=True, when="after_applying"), _WRITES),
]


class VendorFaults:
    def __init__(self, vendors, chance):
        self._vendors = list(vendors.values())
        self._chance = chance
        self._injections = []

    @property
    def struck(self):
        return sum(injection.hits for injection in self._injections)

    def maybe_inject(self):
        if self._chance.random() < _FAULTS_PER_OPERATION:
            [(_, fault, on)] = self._chance.choices(_CHOICES, [row[0] for row in _CHOICES])
            self._injections.append(self._chance.choice(self._vendors).inject(fault, on))
