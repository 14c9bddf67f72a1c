"""Nothing that was released may go."""

from importlib import import_module
from pathlib import Path
from pkgutil import resolve_name

from gateway.moved import MOVED
from tests.compatibility.surface import http_surface, members_of, operator_surface, parameters_of

RELEASED = Path(__file__).with_name("released.txt").read_text().splitlines()
IMPORTS = [line for line in RELEASED if line.startswith("import ")]
INTERFACES = [line for line in RELEASED if line.startswith(("members ", "parameters "))]


def test_routes_fields_codes_settings_commands_and_metrics_are_all_there():
    assert set(RELEASED) - {*IMPORTS, *INTERFACES, *http_surface(), *operator_surface()} == set()


def test_every_module_function_and_class_can_be_imported():
    missing = []
    for line in IMPORTS:
        _, path, *names = line.split()
        missing += [f"{path}.{name}" for name in names if not hasattr(import_module(path), name)]
        assert import_module(path)
    assert missing == []


def test_the_public_names_keep_their_parameters_and_members():
    assert INTERFACES
    missing = []
    for line in INTERFACES:
        kind, path, *names = line.split()
        present = (members_of if kind == "members" else parameters_of)(resolve_name(path))
        missing += [f"{kind} {path} {name}" for name in names if name not in present]
    assert missing == []


def test_an_old_path_gives_the_same_module_as_the_new_one():
    for old, new in MOVED.items():
        if ":" in old:
            continue
        package, _, name = old.rpartition(".")
        assert import_module(old) is import_module(new) is getattr(import_module(package), name)
        assert import_module(old).__name__ == new


def test_an_old_name_gives_the_same_object_as_the_new_one():
    renamed = {old: new for old, new in MOVED.items() if ":" in old}
    assert renamed
    for old, new in renamed.items():
        assert resolve_name(old) is resolve_name(new)
