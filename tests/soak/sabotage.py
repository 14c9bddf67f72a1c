"""Ways to break a guarantee from outside the gateway, which show that the soak can fail."""

FORGET_KEYS = "forget-keys"  # callers repeat a POST without an Idempotency-Key
_CHANCE_PER_OPERATION = 0.01


def _drop_file(vendor, file):
    vendor.remove_file(file)


def _flip_byte(_, file):
    # The recorded digest stays, so only a download can notice.
    data = bytearray(file.read())
    data[-1] ^= 0xFF
    file.blob.path.write_bytes(data)


_AT_THE_VENDOR = {"drop-files": _drop_file, "flip-bytes": _flip_byte}
SABOTAGES = (FORGET_KEYS, *_AT_THE_VENDOR)


def maybe_sabotage(name, vendors, chance):
    if name in _AT_THE_VENDOR and chance.random() < _CHANCE_PER_OPERATION:
        vendor = chance.choice(list(vendors.values()))
        if files := vendor.files():
            _AT_THE_VENDOR[name](vendor, chance.choice(files))
