"""Samples of the logs in which an import saves its vendor lookups for its next run.

Never change a sample to make a test pass. A new format gets a new sample beside the old one.
"""

import hashlib
from base64 import b64encode

from gateway.cli import KEY_VARIABLE, VENDOR_TOKEN_VARIABLE, _parser, bulk
from tests.support.steps import copies_of

FOLDER = "attachment-gateway/imports-v1"
# The SHA-256 of file 206 of Candidate/1, which is the next file that the simulator stores.
FILES_LOG = (
    b"\nd4a11feb451c58627fdd9b3d9401053c "
    b"4c736da96fe74f7809effaaf9d71c5b17feecdd87e1ee3ab536312051a4fd472 .\n"
)
# The candidate whose e-mail address is ada@example.com.
PARENTS_LOG = b"\naa353c05dcd14c45563600a5cd3c3bfc Candidate/1 .\n"


def log_name(url, source):
    """The name cannot be a literal, because it depends on the gateway's port and the CSV's path."""
    identity = f'["{url}","bullhorn","{b64encode(bytes(source.resolve())).decode()}"]'
    return hashlib.sha256(identity.encode()).hexdigest()[:32]


async def test_an_import_takes_a_parent_and_a_files_hash_from_its_logs(
    start_one, redis_server, bullhorn, tmp_path, monkeypatch
):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    monkeypatch.delenv(KEY_VARIABLE, raising=False)
    monkeypatch.delenv(VENDOR_TOKEN_VARIABLE, raising=False)
    bullhorn.add_parent("Candidate/1")  # it has no e-mail address, so only the log can name it
    bullhorn.add_file("Candidate/1", "cv.pdf", b"%PDF cv")
    (tmp_path / "cv.pdf").write_bytes(b"%PDF cv")
    source = tmp_path / "files.csv"
    source.write_text("path,email\ncv.pdf,ada@example.com\n")
    url = str((await start_one("bullhorn", redis_url=redis_server.url)).base_url)
    folder, name = tmp_path / FOLDER, log_name(url, source)
    folder.mkdir(parents=True)
    (folder / f"{name}.files").write_bytes(FILES_LOG)
    (folder / f"{name}.parents").write_bytes(PARENTS_LOG)

    arguments = ["import", "bullhorn", "--from", str(source), "--url", url]
    assert await bulk.run(_parser().parse_args(arguments)) == 0
    assert (copies_of(bullhorn, "cv.pdf"), bullhorn.count("download")) == (1, 0)
