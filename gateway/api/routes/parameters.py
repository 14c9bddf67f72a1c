"""The parameter that most routes take."""

from typing import Annotated

from msgspec import Meta

PARENT_FORMS = (
    "Bullhorn: `Candidate/123`. hh.ru: `photo` or `portfolio`. 4hse: a folder such as "
    "`/projects/demo/`."
)

Parent = Annotated[str, Meta(min_length=1, description=PARENT_FORMS, examples=["Candidate/123"])]
