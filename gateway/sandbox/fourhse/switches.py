"""4hse behaviour that is undocumented, or on which its documents and its client disagree."""

from dataclasses import dataclass
from typing import Literal

from gateway.sandbox.base.switches import Switches


@dataclass(slots=True)
class FourHseSwitches(Switches):
    # Seconds that a newly issued access token lives.
    token_lifetime: float = 300
    # Whether the client is set up for refresh tokens. Each works once.
    issue_refresh_tokens: bool = True
    # Off: a public client, which needs no secret.
    client_needs_secret: bool = True
    # Older Keycloak servers answer a wrong password with 401.
    wrong_password_status: int = 400
    # The user's role allows no writes: they get 403.
    read_only: bool = False

    # view, update and delete take /{id}.
    accept_path_ids: bool = True
    # view, update and delete take ?id=.
    accept_query_ids: bool = True
    # Off: view takes ?id=, but update and delete do not.
    writes_take_query_ids: bool = True
    # POST /v2/attachment/{folder} with a bare name, as documented.
    accept_folder_create: bool = True
    # POST /v2/attachment/create with the whole path, as the vendor's client sends.
    accept_flat_create: bool = True
    # POST /v2/attachment/create takes `create` for a folder's name, as the documented route would.
    create_is_a_folder: bool = False

    # A larger `per-page` is lowered to this without a word.
    max_per_page: int = 50
    # Whether the X-Pagination headers are sent.
    pagination_headers: bool = True
    # Off: a page past the end is empty.
    repeat_last_page: bool = True
    # `root_path` is a plain string prefix, so /a/b also finds /a/bc.
    root_path_is_prefix: bool = True
    # A `parent_path` without its trailing slash finds nothing.
    parent_path_needs_slash: bool = True
    # A folder appears in its own listing.
    list_folder_itself: bool = True
    # Off: the index has only files.
    index_has_folders: bool = True
    # Off: listing a missing folder gives [].
    missing_folder_is_404: bool = False
    # What `searchText` looks in.
    search_in: Literal["name", "path"] = "path"
    # `searchText` finds only whole words.
    search_whole_words: bool = False
    # Whether `searchText` and `value` are case-sensitive.
    case_sensitive_search: bool = False
    # How `value` is compared.
    value_match: Literal["exact", "partial"] = "partial"
    # Seconds for which the index, and nothing else, misses a write that came through the API.
    index_lag: float = 0

    # A folder's attachment_path ends in a slash.
    folder_trailing_slash: bool = True
    # view, update and delete find a folder only as its attachment_path spells it.
    exact_folder_paths: bool = False
    # A folder's `data`; "directory" has that as its mimetype, "project" has no mimetype or size.
    folder_data: Literal["missing", "null", "object", "array", "directory", "project"] = "array"
    # The status of viewing a folder's record.
    folder_view_status: Literal[200, 400, 403, 404, 500] = 200
    # `size` is a number, and not the documented string.
    size_as_number: bool = False
    # Downloads are redirected to a signed URL on the object store.
    redirect_downloads: bool = False

    # What a create or a move into a missing folder does.
    missing_parent: Literal["create", 400, 404, 500] = 404
    # The status for a create or a move below a file; None treats the file as a missing folder.
    below_file_status: int | None = None
    # Seconds between finding a name free and writing over whatever has it by then.
    name_check_delay: float = 0
    # The status of a successful create.
    create_status: int = 201
    # Where the stored mimetype comes from.
    mimetype_from: Literal["part", "extension"] = "part"
    # The largest file in bytes; None for no limit.
    max_size: int | None = None
    # Who refuses a larger file: 4hse (413), a proxy (HTML 413), or PHP by dropping the form (400).
    too_large_from: Literal["api", "proxy", "php"] = "api"
    # An oversized file is dropped without an error, so the call makes a folder.
    drop_oversized_file: bool = False
    # Links survive replace=1.
    replace_keeps_links: bool = True
    # Off: links keep the old path after a rename or move.
    links_follow_rename: bool = False

    # A delete without `force` only previews, even when nothing is linked.
    always_preview: bool = False
    # The status of the preview.
    preview_status: int = 400
    # The preview's body. "array" is the links, "object" wraps them, and "error" omits them.
    # "count", "first" and "errors" put an empty list beside their number as text, the first link,
    # or an error message. "empty" is `{}`, and "none" is no body.
    preview_shape: Literal[
        "array", "object", "error", "count", "first", "errors", "empty", "none"
    ] = "array"
    # Every delete fails validation with a 400, which is Yii's error or its array of fields.
    delete_is_invalid: Literal["error", "fields"] | None = None
    # The status of a successful delete.
    delete_status: Literal[200, 204] = 204
    # The status for deleting a missing path.
    delete_missing_status: int = 404

    # Linking a file to the same entity again makes a second link.
    allow_duplicate_links: bool = False
    # The status for a duplicate link, if duplicates are not allowed.
    duplicate_link_status: int = 422
    # The status for linking to an unknown entity; None takes any UUID.
    unknown_entity_status: int | None = 404
