"""The built-in vendors, and those that installed packages add through an entry point."""

from adapters.bullhorn.adapter import BullhornAdapter
from adapters.bullhorn.settings import BullhornSettings
from adapters.contract import Vendor
from adapters.fourhse.adapter import FourHseAdapter
from adapters.fourhse.settings import FourHseSettings
from adapters.hh.adapter import HhAdapter
from adapters.hh.settings import HhSettings
from adapters.settings import ConnectionSettings

ENTRY_POINT_GROUP = "attachment_gateway.vendors"

VENDORS = {
    "bullhorn": Vendor(BullhornSettings, BullhornAdapter),
    "hh": Vendor(HhSettings, HhAdapter),
    "4hse": Vendor(FourHseSettings, FourHseAdapter),
}


class VendorUnusable(Exception):
    """No vendor has this name, or the package that provides it is broken."""


def find_vendor(name: str) -> tuple[str, Vendor]:
    """Return the registered name and the vendor, ignoring case. A built-in vendor wins."""
    for known, vendor in VENDORS.items():
        if known.lower() == name.lower():
            return known, vendor
    from importlib.metadata import entry_points  # slow, and seldom needed

    installed = entry_points(group=ENTRY_POINT_GROUP)
    matching = [entry for entry in installed if entry.name.lower() == name.lower()]
    if not matching:
        names = [*VENDORS, *sorted(installed.names - VENDORS.keys())]
        raise VendorUnusable(f"must be one of {', '.join(names)}")
    packages = " and ".join(sorted(entry.dist.name for entry in matching if entry.dist))
    if len(matching) > 1:
        raise VendorUnusable(f"the packages {packages} each provide `{name}`; keep only one")
    [entry] = matching
    try:
        return entry.name, _validated(entry.load())
    except (Exception, SystemExit) as error:
        raise VendorUnusable(
            f"the vendor `{entry.name}` of the package {packages} ({entry.value}) cannot be "
            f"loaded: {type(error).__name__}: {error}"
        ) from error


def _validated(vendor: object) -> Vendor:
    if not isinstance(vendor, Vendor):
        raise TypeError("the entry point is not an adapters.contract.Vendor")
    if not (isinstance(vendor.settings, type) and issubclass(vendor.settings, ConnectionSettings)):
        raise TypeError("its settings are not a subclass of adapters.settings.ConnectionSettings")
    missing = [
        method
        for method in ("urls", "secrets", "account")
        if getattr(vendor.settings, method) is getattr(ConnectionSettings, method)
    ]
    missing += sorted(getattr(vendor.adapter, "__abstractmethods__", ()))
    if missing:
        raise TypeError(f"it does not implement {', '.join(missing)}")
    return vendor
