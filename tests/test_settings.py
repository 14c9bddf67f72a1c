import pytest

from gateway.settings.file import SettingsError, load_settings

SECRET = "hunter2-s3cret"
CONNECTION = f"""
[connections.ats]
vendor = "bullhorn"
client_id = "id"
client_secret = "{SECRET}"
username = "Пётр"
password = "{SECRET}"
login_info_url = "http://127.0.0.1:1/loginInfo"
"""


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8"):
        (tmp_path / "gateway.toml").write_bytes(text.encode(encoding))
        return load_settings(tmp_path / "gateway.toml")

    return load


def test_only_connections_are_required(load):
    settings = load(CONNECTION)
    assert (str(settings.listen), settings.redis_url) == ("127.0.0.1:8080", None)
    assert (settings.cache.ttl, settings.max_upload_size) == (60, 5 << 30)
    assert SECRET not in repr(settings) + repr(settings.connections)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_a_file_saved_on_windows(load, encoding):
    assert load(CONNECTION.replace("\n", "\r\n"), encoding).connections["ats"].username == "Пётр"


def test_a_legacy_code_page_is_named_not_guessed(load):
    with pytest.raises(SettingsError, match=r"not UTF-8 \(line 6\)"):
        load(CONNECTION, "cp1251")


def test_references_work_in_any_string(load, tmp_path, monkeypatch):
    (tmp_path / "key").write_bytes("from-file\r\n".encode("utf-8-sig"))
    monkeypatch.setenv("PORT", "8123")
    monkeypatch.setenv("TRICKY", 'a"${PORT}\n')
    settings = load(
        f"""listen = "0.0.0.0:${{PORT}}"
        signing_key = "${{TRICKY}} $${{PORT}} $5"
        max_transfers = "${{PORT}}"
        [clients.app]
        key = "${{file:{tmp_path}/key}}"
        {CONNECTION}"""
    )
    assert (settings.listen.port, settings.max_transfers) == (8123, 8123)
    assert settings.signing_key == 'a"${PORT} ${PORT} $5'
    assert settings.clients["app"].key == "from-file"


@pytest.mark.parametrize(
    ("written", "size"), [("1024", 1024), ('"1.5 KiB"', 1536), ('"2mb"', 2_000_000), ('"7"', 7)]
)
def test_sizes(load, written, size):
    assert load(f"max_upload_size = {written}\n{CONNECTION}").max_upload_size == size


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "missing the setting `connections`"),
        (
            f"redis_ulr = '{SECRET}'{CONNECTION}",
            "redis_ulr: unknown setting; did you mean `redis_url`",
        ),
        (f"redis_url = 'http://:{SECRET}@host'{CONNECTION}", "`redis_url` must look like"),
        (
            f"redis_url = 'rediss://h?ssl_cert_reqs=none'{CONNECTION}",
            "cannot turn TLS verification",
        ),
        (f"signing_key = '${{NO_SUCH_VARIABLE}}'{CONNECTION}", "signing_key: .* NO_SUCH_VARIABLE"),
        (f"signing_key = '${{file:/no/such}}'{CONNECTION}", "signing_key: the file /no/such"),
        (f"signing_key = {SECRET}{CONNECTION}", r"not valid TOML.*line 1"),
        (f"listen = '0.0.0.0:80'{CONNECTION}", "only on loopback"),
        (f"listen = 8080{CONNECTION}", "listen: Expected a host and port"),
        (f"max_upload_size = '{SECRET}'{CONNECTION}", "max_upload_size: Expected a positive"),
        (f"ca_file = '/no/such.pem'{CONNECTION}", "ca_file: "),
        (f"[cache]\nttl = -1{CONNECTION}", r"cache\.ttl: "),
        (f"{CONNECTION}pasword = '{SECRET}'", r"connections\.ats\.pasword: unknown"),
        (f"{CONNECTION}transfer = '{SECRET}'", r"connections\.ats\.transfer: "),
        (f"{CONNECTION}allowed_hosts = ['https://a.test/']", "`allowed_hosts` takes host names"),
        (
            CONNECTION.replace("bullhorn", "other"),
            r"ats\.vendor: must be one of bullhorn, hh, 4hse",
        ),
        (CONNECTION.replace(".ats", '."a/b"'), "a name is up to 64"),
        (f"{CONNECTION}[clients.a]\nkey = ''", r"clients\.a\.key: "),
        (f"{CONNECTION}[clients.a]\nkey = 'k'\nactions = ['{SECRET}']", r"clients\.a\.actions"),
        (f"{CONNECTION}[clients.a]\nkey = 'k'\nconnections = ['x']", "no connection is `x`"),
        (f"{CONNECTION}[clients]\na.key = '{SECRET}'\nb.key = '{SECRET}'", "the same key as"),
    ],
    ids=lambda value: "" if "\n" in value else value[:30],
)
def test_a_mistake_is_named_and_no_secret_shown(load, text, message):
    with pytest.raises(SettingsError, match=message) as raised:
        load(text)
    assert SECRET not in str(raised.value)
    assert "\n" not in str(raised.value)


@pytest.mark.parametrize(
    ("line", "named"),
    [
        ("max_transfers\u00a0= 5", "no-break space (U+00A0)"),
        ("\u00a0\u00a0# indented by a web page", "no-break space (U+00A0)"),
        ('listen = "127.0.0.1:80\u200b"', "zero width space (U+200B)"),
        ("public_url = “https://example.com”", "typographic quotes"),
    ],
)
def test_a_character_that_came_with_pasted_text_is_named(load, line, named):
    with pytest.raises(SettingsError) as caught:
        load(f"# A comment may have\u00a0one.\n{line}\n{CONNECTION}")
    assert named in str(caught.value).partition("Line 2 has")[2]
