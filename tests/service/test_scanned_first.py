import pytest

from adapters.errors import Infected
from gateway.service.uploads import Upload, store_file
from gateway.settings.file import SettingsError, parse_settings
from gateway.transfer.content import UploadSource, receive
from gateway.wiring import open_gateway
from tests.support.client import problem
from tests.support.gateways import settings_for
from tests.transfer.fake_clamd import MARK, fake_clamd
from tests.transfer.upload_methods import UPLOAD_METHODS, features


@pytest.mark.parametrize("upload_method", UPLOAD_METHODS)
async def test_a_vendor_gets_no_byte_of_a_small_infected_file(
    start_one, bullhorn, tmp_path, upload_method
):
    async with fake_clamd() as clamd:
        api = await start_one("bullhorn", **features(tmp_path, clamd.address))
        problem(
            await upload_method(api, bullhorn, "bullhorn", MARK + bytes(600_000)), 422, "infected"
        )
    assert bullhorn.count("upload", "replace", "update") == 0


async def test_a_caller_of_the_service_gets_the_scan_too(bullhorn, tmp_path):
    upload, source = Upload(parent="Candidate/123", name="a.pdf"), UploadSource.of(MARK)
    async with fake_clamd() as clamd:
        settings = settings_for(tmp_path, {"bullhorn": bullhorn}, clamd=clamd.address)
        async with open_gateway(parse_settings(settings), proxies={}) as gateway:
            connection = gateway.connections["bullhorn"]
            async with receive(connection.spool, source.chunks(), source.size) as content:
                for each in (source, content):
                    with pytest.raises(Infected):
                        await store_file(connection, upload, each)
    assert bullhorn.count("upload") == 0


async def test_a_bad_address_of_the_scanner_stops_the_start(hh, tmp_path):
    with pytest.raises(SettingsError, match="`clamd` must be a host and port"):
        parse_settings(settings_for(tmp_path, {"hh": hh}, clamd="clamd"))
