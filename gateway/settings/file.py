"""Reads and validates the settings file. An error names its setting, and never shows a secret."""

import os
import re
import ssl
import tomllib
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from adapters.settings import SettingsTable
from adapters.vendors import VendorUnusable, find_vendor
from gateway.settings import NAME_PATTERN, NAME_RULE, CacheSettings, ClientSettings, Settings
from gateway.settings.clients import check_clients, check_credentials
from gateway.settings.events import EventSettings, WebhookSettings, check_events
from gateway.settings.issuers import IssuerSettings
from gateway.text import decode_text, invisible_character, suggest_name

Table = TypeVar("Table", bound=SettingsTable)

_REFERENCE = re.compile(r"\$(\$?)\{([^}]*)\}")
_VARIABLE = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")


class SettingsError(Exception):
    pass


def load_settings(path: str | Path, listen: str | None = None) -> Settings:
    text = _read(Path(path), "the settings file")
    try:
        document = tomllib.loads(text)
        if listen is not None:
            document["listen"] = listen
        return parse_settings(_expand(document, ""))
    except tomllib.TOMLDecodeError as error:
        raise SettingsError(f"{path} is not valid TOML: {error}{_pasting_hint(text)}") from None
    except SettingsError as error:
        raise SettingsError(f"{error}{_pasting_hint(text)}") from None


def parse_settings(document: dict[str, Any]) -> Settings:
    # These tables are converted alone first, so that a typo in them gets a suggestion.
    for name, table in (("cache", CacheSettings), ("events", EventSettings)):
        if name in document:
            _convert(document[name], table, name)
    settings = _convert(document, Settings, "")
    for group in ("connections", "clients", "issuers", "webhooks"):
        for name in getattr(settings, group):
            if not NAME_PATTERN.fullmatch(name):
                raise SettingsError(f"{group}.{name}: {NAME_RULE}")
    settings.connections = {
        name: _connection(table, f"connections.{name}")
        for name, table in settings.connections.items()
    }
    settings.clients = _convert_each(settings.clients, ClientSettings, "clients")
    settings.issuers = _convert_each(settings.issuers, IssuerSettings, "issuers")
    settings.webhooks = _convert_each(settings.webhooks, WebhookSettings, "webhooks")
    check_references(settings)
    _check_ca_file("ca_file", settings.ca_file)
    for name, issuer in settings.issuers.items():
        _check_ca_file(f"issuers.{name}.ca_file", issuer.ca_file)
    return settings


def check_references(settings: Settings) -> None:
    """Check the tables against each other."""
    try:
        check_clients(settings.clients, settings.connections)
        check_credentials(settings.clients, settings.issuers, settings.local_client)
        check_events(settings.events, settings.webhooks, settings.connections)
    except ValueError as error:
        raise SettingsError(str(error)) from None


def _connection(table: Any, where: str) -> SettingsTable:
    given = table.get("vendor") if isinstance(table, dict) else None
    try:
        name, vendor = find_vendor(given if isinstance(given, str) else "")
    except VendorUnusable as error:
        raise SettingsError(f"{where}.vendor: {error}") from None
    return _convert(table | {"vendor": name}, vendor.settings, where)


def _convert_each(tables: dict[str, Any], into: type[Table], group: str) -> dict[str, Table]:
    return {name: _convert(table, into, f"{group}.{name}") for name, table in tables.items()}


def _convert(table: Any, into: type[Table], where: str) -> Table:
    for key in table if isinstance(table, dict) else ():
        if key not in into.__struct_fields__:
            suggestion = suggest_name(key, into.__struct_fields__)
            hint = f"; did you mean `{suggestion}`?" if suggestion else ""
            raise SettingsError(f"{_join(where, key)}: unknown setting{hint}")
    try:
        return msgspec.convert(
            table, into, strict=False, dec_hook=lambda kind, value: kind.parse(value)
        )
    except msgspec.ValidationError as error:
        message, _, path = str(error).partition(" - at `$.")
        message = re.sub(r"\AInvalid enum value .*", "not one of the allowed values", message)
        message = message.replace("Object missing required field", "missing the setting")
        setting = _join(where, path.rstrip("`"))
        raise SettingsError(f"{setting}: {message}" if setting else message) from None


def _pasting_hint(text: str) -> str:
    """Point out a character that is hard to see, as text pasted from a web page often has."""
    for number, line in enumerate(text.split("\n"), 1):
        code = line.partition("#")[0]
        if character := invisible_character(code):
            return f". Line {number} has an invisible character: {character}"
        if re.search("=\\s*[“”„‘’«]", code):
            return f". Line {number} has typographic quotes, where TOML needs \" or '"
    return ""


def _check_ca_file(setting: str, path: str | None) -> None:
    try:
        if path is not None:
            ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(path)
    except OSError:
        raise SettingsError(f"{setting}: {path} is not a readable PEM certificate file") from None


def _expand(value: Any, where: str) -> Any:
    """Replace `${NAME}` and `${file:PATH}` in every string."""
    if isinstance(value, dict):
        return {key: _expand(item, _join(where, key)) for key, item in value.items()}
    if isinstance(value, list):
        return [_expand(item, where) for item in value]
    if isinstance(value, str):
        return _REFERENCE.sub(lambda match: _resolve(match, where), value)
    return value


def _resolve(reference: re.Match[str], where: str) -> str:
    escaped, name = reference.groups()
    if escaped:
        return reference[0][1:]
    if name.startswith("file:"):
        return _read(Path(name.removeprefix("file:")), f"{where}: the file").rstrip("\r\n")
    if not _VARIABLE.fullmatch(name):
        raise SettingsError(f"{where}: use ${{NAME}} or ${{file:PATH}}, or $${{ for the plain text")
    if name not in os.environ:
        raise SettingsError(f"{where}: the environment variable {name} is not set")
    # A Kubernetes Secret made with `echo` ends in a line break.
    return os.environ[name].rstrip("\r\n")


def _read(path: Path, what: str) -> str:
    try:
        return decode_text(path.read_bytes())
    except OSError as error:
        raise SettingsError(f"{what} {path} cannot be read: {error.strerror}") from None
    except UnicodeDecodeError as error:
        line = error.object[: error.start].count(b"\n") + 1
        raise SettingsError(f"{what} {path} is not UTF-8 (line {line}). Save it so") from None


def _join(table: str, key: str) -> str:
    return ".".join(filter(None, (table, key)))
