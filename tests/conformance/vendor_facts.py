"""The little that a case cannot learn from a connection's capabilities."""

from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class VendorFacts:
    # A pattern for a number, or else the only parents that exist.
    parent_pattern: str = ""
    fixed_parents: tuple[str, ...] = ()
    # Those that hold no description, though the others do.
    bare_parents: tuple[str, ...] = ()
    respell: Callable[[str], str]
    malformed_parents: tuple[str, ...]
    # The simulator's name for the request that fetches a file's bytes.
    download_call: str = "download"
    new_link_target: Callable = lambda simulator: "no-such-target"
    links_block_delete: bool = False


FACTS = {
    "bullhorn": VendorFacts(
        parent_pattern="Candidate/{}",
        respell=lambda parent: f"/{parent.upper()}/",
        malformed_parents=("Candidate", "Candidate/x", "Candidate/1,2", "Candidate/0", "Note/1"),
    ),
    "hh": VendorFacts(
        fixed_parents=("portfolio", "photo"),
        bare_parents=("photo",),
        respell=lambda parent: f"/{parent.title()}/",
        malformed_parents=("resume", "photo/1", "photo,portfolio"),
        download_call="image",
        new_link_target=lambda simulator: simulator.add_resume().id,
    ),
    "4hse": VendorFacts(
        parent_pattern="/projects/case-{}/",
        respell=lambda parent: parent.strip("/"),
        malformed_parents=("/a//b/", "/a/./b/", "/a/%2e%2e/", "/a\\b/", "/" + "a" * 3000),
        new_link_target=lambda simulator: simulator.add_entity(),
        links_block_delete=True,
    ),
}
