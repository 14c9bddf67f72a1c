"""The fields to request from Bullhorn, which differ by entity type."""

import re

from adapters.bullhorn.settings import FIELD_NAME

# Each entity type that holds files, with the fields that make its display name.
LABEL_FIELDS = {
    "Candidate": "firstName,lastName",
    "ClientContact": "firstName,lastName",
    "ClientCorporation": "name",
    "JobOrder": "title",
    "Opportunity": "title",
    "Placement": "candidate(firstName,lastName),jobOrder(title)",
}
MAPPED_FIELDS = (
    *("id", "name", "description", "type", "contentType", "contentSubType"),
    *("fileSize", "dateAdded", "externalID", "isDeleted"),
)
_FIELDS_OF_ALL = ("fileExtension", "isPrivate", "isExternal", "uuid")
_FIELDS_COMPANIES_LACK = ("fileType", "distribution", "isCopied", "isOpen", "isSendOut")
_ASKS_FOR_ID = re.compile(r"\A\w+\((\s*\w+\s*,)*\s*id\s*[,)]")


def parent_field(entity_type: str) -> str:
    return entity_type[0].lower() + entity_type[1:]


def file_fields(entity_type: str, extra_fields: tuple[str, ...]) -> str:
    """Build the `fields` parameter, without fields that the type lacks, which would fail a call."""
    names = (*MAPPED_FIELDS, *_FIELDS_OF_ALL, "fileType", "distribution")
    fields = {name: name for name in (*names, parent_field(entity_type))}
    for extra in extra_fields:
        name = FIELD_NAME.findall(extra)[0]
        if name == parent_field(entity_type) and not _ASKS_FOR_ID.search(extra):
            # Naming subfields drops the parent's id, which is needed to check who owns the file.
            fields[name] = extra.replace("(", "(id,", 1)
        elif name not in MAPPED_FIELDS:
            fields[name] = extra
    lacking = _fields_lacking(entity_type)
    return ",".join(text for name, text in fields.items() if name not in lacking)


def _fields_lacking(entity_type: str) -> set[str]:
    own = {
        "ClientCorporation": {"owner"},
        "JobOrder": {"user"},
        "Placement": {"user", "jobOrder"},
    }.get(entity_type, set())
    lacking = {"owner", "user", *map(parent_field, LABEL_FIELDS)}
    if entity_type == "ClientCorporation":
        lacking.update(_FIELDS_COMPANIES_LACK)
    return lacking - own - {parent_field(entity_type)}
