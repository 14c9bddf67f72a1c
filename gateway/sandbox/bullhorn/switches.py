"""Bullhorn behaviour that is undocumented, or that differs between tenants."""

from dataclasses import dataclass
from typing import Literal

from gateway.sandbox.base.switches import Switches


@dataclass(slots=True)
class BullhornSwitches(Switches):
    # loginInfo names a data centre that answers every call with 307.
    wrong_data_centre: bool = False
    # Off: authorize shows the terms of use in place of a code.
    terms_accepted: bool = True
    # Whether the API key is set up for refresh tokens.
    issue_refresh_tokens: bool = True
    # The status of the token endpoint's errors.
    oauth_error_status: int = 400
    # Seconds that a BhRestToken lives at most, whatever `ttl` asks for.
    session_lifetime: float = 3600
    # A login ends all earlier sessions.
    single_session: bool = False
    # The 401 body is {"message": ...} and not the usual error object.
    terse_401: bool = False

    # Operations that have no route, of "ping", "get", "entity", "meta", "settings", "query",
    # "search".
    missing_routes: tuple[str, ...] = ()
    # Off: a single record comes bare, as the documentation shows it, and not inside `data`.
    wrap_single_record: bool = True
    # Lists carry `total` when asked with showTotalMatched=true.
    report_total: bool = False
    # A larger `count` is lowered to this without a word.
    max_count: int = 500
    # The order of a list that names none.
    default_order: str = "-id"
    # Soft-deleted rows appear in lists.
    list_deleted: bool = True
    # Off: several ids in one URL get 400.
    accept_id_lists: bool = True
    # The status for a field that the entity does not have.
    unknown_field_status: int = 400
    # `meta` gives options for the `type` field.
    meta_has_options: bool = True
    # `settings` knows the file type lists.
    settings_have_file_types: bool = True
    # The tenant's file types. Uploads are not checked against them.
    file_types: tuple[str, ...] = ("Resume", "Cover Letter", "Contract", "Other")

    # The search index takes in no change until `refresh_search_index`.
    search_index_lags: bool = False
    # Off: a search ignores `sort`, and gives the highest ids first.
    search_sorts: bool = True
    # Whether a search can ask for a candidate's parsedResumeFile, and gets it.
    parsed_resume_file: Literal["given", "refused", "omitted"] = "given"

    # Off: file routes serve any file of the type, under any existing parent.
    file_routes_check_parent: bool = False
    # A deleted file can still be read by id, downloaded, updated and deleted again.
    deleted_files_readable: bool = True
    # The raw download is wrapped in a multipart body.
    raw_download_multipart: bool = False
    # The Content-Type of every raw download; None gives the stored type.
    raw_download_type: str | None = None
    # The base64 download writes each slash as \/.
    escape_slashes: bool = True
    # The base64 download puts fileContent before the other keys.
    file_content_first: bool = False
    # Added to the true length to give fileSize, the "size on disk".
    file_size_offset: int = 0

    # What becomes of a change that is sent to a file's entity, without the content.
    entity_updates: Literal["applied", "refused", "ignored"] = "applied"
    # An update with content is answered with 200, and changes nothing.
    file_updates_ignored: bool = False
    # An update with content makes a private file public.
    update_clears_private: bool = False
    # An update with content makes a private file public unless it carries isPrivate.
    private_needs_resending: bool = False
    # An update clears the optional fields that it leaves out.
    update_clears_omitted: bool = True
    # The raw update route answers 404.
    raw_update_missing: bool = False
    # A field of a base64 upload or update that the documentation does not list gets 400.
    refuse_undocumented_fields: bool = False
    # The part's filename is stored, and not the `name` parameter.
    part_filename_wins: bool = False
    # The largest file in bytes; None for no limit.
    max_size: int | None = None
    # The status for a file above that size.
    too_large_status: int = 400
    # A file of no bytes gets 400.
    refuse_empty_files: bool = False
    # A name with any of these gets 400.
    refused_name_characters: str = "<>|\r\n"
    # A name that ends in any of these, such as ".exe", gets 400.
    refused_extensions: tuple[str, ...] = ()
    # What becomes of a value that is longer than its column.
    overlong_values: Literal["refuse", "truncate"] = "refuse"
    # A longer query string gets 414; None for no limit.
    max_query_length: int | None = 7500
