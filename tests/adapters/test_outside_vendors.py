"""Vendors that installed packages add through the entry-point group."""

import subprocess
import sys
from pathlib import Path

import pytest

from gateway.settings.file import SettingsError, parse_settings
from gateway.wiring import open_gateway
from tests.support.client import ok, path_of, problem
from tests.support.gateways import settings_for

SOURCE = Path(__file__).with_name("outside_vendor.py").read_text()
SHELF = {"vendor": "shelf", "password": "hunter2-hunter2"}


@pytest.fixture
def install(tmp_path, monkeypatch):
    """`install(source)` leaves a module and its `.dist-info` on the path, as pip does."""
    site = tmp_path / "site"
    site.mkdir()
    modules = []

    def put(source=SOURCE, package="shelf_vendor", vendor="shelf"):
        (site / f"{package}.py").write_text(source)
        info = site / f"{package}-1.0.dist-info"
        info.mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 1.0\n")
        entry = f"[attachment_gateway.vendors]\n{vendor} = {package}:VENDOR\n"
        (info / "entry_points.txt").write_text(entry)
        monkeypatch.syspath_prepend(site)
        modules.append(package)
        return site

    yield put
    for module in modules:
        sys.modules.pop(module, None)


async def test_an_installed_vendor_is_served_like_a_built_in_one(install, start_processes):
    [gateway] = await start_processes(1, {"c": SHELF}, env={"PYTHONPATH": str(install())})
    api = gateway.client
    assert ok(await api.get("/v1/connections/c"))["vendor"] == "shelf"
    added = await api.add("c", "top", "a.txt", b"some text")
    assert await api.items("c", "top", q="A.TXT") == [added]
    assert await api.content(added) == b"some text"
    problem(await api.page("c", "top", category="x"), 422, "unsupported_operation")
    ok(await api.delete(path_of(added)), 204)
    assert await api.items("c", "top") == []


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("import a_missing_dependency", "No module named 'a_missing_dependency'"),
        ("def broken(:", "SyntaxError"),
        ("raise SystemExit(3)", "SystemExit"),
        ("", "has no attribute 'VENDOR'"),
        ("VENDOR = 1", "not an adapters.contract.Vendor"),
        (SOURCE.replace("Vendor(ShelfSettings", "Vendor(dict"), "not a subclass"),
        (SOURCE.replace("def secrets", "def secret"), "does not implement secrets"),
        (SOURCE.replace("def limits", "def limit"), "does not implement limits"),
        (SOURCE.replace("capabilities =", "other ="), "no attribute 'capabilities'"),
        (SOURCE.replace("= context.connection", "= int(settings.password)"), "ValueError"),
    ],
    ids=lambda value: value[:24],
)
async def test_a_broken_vendor_is_named(install, tmp_path, source, cause):
    install(source)
    with pytest.raises(SettingsError, match=r"connections\.c.* vendor `shelf`") as raised:
        async with open_gateway(parse_settings(settings_for(tmp_path, {"c": SHELF})), {}):
            pass
    assert cause in str(raised.value)
    assert SHELF["password"] not in str(raised.value)


def test_a_vendor_that_no_connection_names_is_not_loaded(install, bullhorn):
    install("raise RuntimeError")
    install("raise RuntimeError", "impostor", "bullhorn")
    table = bullhorn.connection_settings()
    parse_settings({"connections": {"c": table}})
    with pytest.raises(SettingsError, match=r"must be one of bullhorn, hh, 4hse, shelf\Z"):
        parse_settings({"connections": {"c": table | {"vendor": "shelve"}}})


def test_two_packages_with_one_vendor_name_are_both_named(install):
    install()
    install(package="other_shelf")
    with pytest.raises(SettingsError, match="other_shelf and shelf_vendor"):
        parse_settings({"connections": {"c": SHELF}})


def test_a_vendor_is_found_in_any_letter_case(bullhorn):
    table = bullhorn.connection_settings() | {"vendor": "Bullhorn"}
    assert parse_settings({"connections": {"c": table}}).connections["c"].vendor == "bullhorn"


def test_an_old_adapter_path_imports_without_the_gateway():
    subprocess.run([sys.executable, "-c", "from adapters.scans import chain, head"], check=True)
