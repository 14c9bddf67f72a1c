"""Ways to break a guarantee on purpose, which show that each check of the soak can fail."""

import signal

FORGET_KEYS = "forget-keys"  # callers repeat a POST without an Idempotency-Key
_CHANCE_PER_OPERATION = 0.01


def _drop_file(rig, chance):
    vendor = chance.choice(list(rig.vendors.values()))
    if files := vendor.files():
        vendor.remove_file(chance.choice(files))


def _flip_byte(rig, chance):
    if files := chance.choice(list(rig.vendors.values())).files():
        # The recorded digest stays, so only a download can notice.
        file = chance.choice(files)
        data = bytearray(file.read())
        data[-1] ^= 0xFF
        file.blob.path.write_bytes(data)


def _leak(rig, _):
    rig.replicas[0].process.send_signal(signal.SIGUSR1)


_NOW_AND_THEN = {"drop-files": _drop_file, "flip-bytes": _flip_byte, "leak": _leak}
SABOTAGES = (FORGET_KEYS, "no-locks", *_NOW_AND_THEN)


def maybe_sabotage(sabotages, rig, chance):
    for name, strike in _NOW_AND_THEN.items():
        if name in sabotages and chance.random() < _CHANCE_PER_OPERATION:
            strike(rig, chance)
