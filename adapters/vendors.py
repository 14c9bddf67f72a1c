"""The one list of vendors."""

from adapters.bullhorn.adapter import BullhornAdapter
from adapters.bullhorn.settings import BullhornSettings
from adapters.contract import Vendor
from adapters.fourhse.adapter import FourHseAdapter
from adapters.fourhse.settings import FourHseSettings
from adapters.hh.adapter import HhAdapter
from adapters.hh.settings import HhSettings

VENDORS = {
    "bullhorn": Vendor(BullhornSettings, BullhornAdapter),
    "hh": Vendor(HhSettings, HhAdapter),
    "4hse": Vendor(FourHseSettings, FourHseAdapter),
}
