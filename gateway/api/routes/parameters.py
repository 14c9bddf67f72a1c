"""The parameters that several routes take."""

from typing import Annotated

from msgspec import Meta

CACHE_HEADERS = ("Cache-Control", "If-None-Match")
PARENT_FORMS = (
    "Bullhorn: `Candidate/123`. hh.ru: `photo` or `portfolio`. 4hse: a folder such as "
    "`/projects/demo/`."
)

Parent = Annotated[str, Meta(min_length=1, description=PARENT_FORMS, examples=["Candidate/123"])]
