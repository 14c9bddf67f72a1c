"""hh.ru behaviour that is undocumented, or on which the documents disagree."""

from dataclasses import dataclass
from typing import Literal

from gateway.sandbox.base.switches import Switches


@dataclass(slots=True)
class HhSwitches(Switches):
    # Artifact and resume calls answer 403 forbidden, as for an app without applicant access.
    api_closed: bool = False
    # Every call with a good token demands a captcha.
    captcha: bool = False
    # Seconds that a newly issued access token lives.
    token_lifetime: float = 1_209_600
    # What an access token gives once its pair has been refreshed.
    replaced_token_error: Literal["bad_authorization", "token_expired", "token_revoked"] = (
        "bad_authorization"
    )
    # Why a refresh is refused without using up its token, such as "account is locked".
    account_trouble: str | None = None
    # A refresh with any field beyond the two documented ones gets 400.
    refuse_extra_token_fields: bool = True

    # The default and the silent cap of `per_page`; None returns everything as one page.
    page_size: int | None = 20
    # A prefix for the ids of new artifacts. Changing it breaks the image URLs of older ones.
    id_prefix: str = ""
    # The order of a list.
    newest_first: bool = False
    # How a portfolio item shows that it has no description.
    blank_description: Literal["empty", "null", "absent"] = "empty"

    # Whether /artifacts/{kind}/conditions answers.
    kind_conditions: bool = True
    # Whether the older /artifacts_conditions answers.
    legacy_conditions: bool = False
    # How many artifacts of each kind an applicant may have.
    quota: int = 20
    # The largest file in bytes.
    max_size: int = 6_291_456
    # The formats taken, as recognised from the bytes.
    mime_types: tuple[str, ...] = ("image/jpeg", "image/png", "image/psd")
    # The longest description.
    max_description_length: int = 255
    # `max_description_length` counts UTF-8 bytes, and not characters.
    description_counts_bytes: bool = False
    # Upload errors as the older pages give them: bad_argument, and 400 for a large file.
    legacy_errors: bool = False

    # Seconds that an upload stays `processing`. Lowering it also affects earlier uploads.
    processing_delay: float = 0
    # New uploads end as `failed`.
    processing_fails: bool = False
    # The status for editing a photo; with 204 the edit is ignored.
    edit_photo_status: Literal[204, 400, 404] = 404
    # Off: an edit with an empty description changes nothing.
    empty_description_clears: bool = True
    # Seconds that an image URL works.
    image_url_lifetime: float = 3600

    # Deleting an artifact takes it off resumes.
    delete_detaches: bool = True
    # A resume takes `"portfolio": []` as well as the documented null.
    accept_empty_portfolio: bool = False
    # A resume wants `small` and `medium` beside each image id, as its schema has it.
    resume_needs_urls: bool = False
