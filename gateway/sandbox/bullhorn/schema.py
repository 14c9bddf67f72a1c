"""The entities, and the fields that each of them has."""

from dataclasses import dataclass, replace

PARENT_TYPES = (
    "Candidate",
    "ClientContact",
    "ClientCorporation",
    "JobOrder",
    "Opportunity",
    "Placement",
)
ATTACHMENT_SUFFIX = "FileAttachment"


@dataclass(frozen=True, slots=True)
class Field:
    kind: str = "SCALAR"
    data_type: str | None = None
    max_length: int | None = None
    # The entity at the other end of an association.
    target: str | None = None


def parent_field(parent_type: str) -> str:
    return parent_type[0].lower() + parent_type[1:]


def _text(max_length: int) -> Field:
    return Field(data_type="String", max_length=max_length)


def _one(target: str) -> Field:
    return Field("TO_ONE", target=target)


_INTEGER = Field(data_type="Integer")
_FLAG = Field(data_type="Boolean")
_ID = {"id": replace(_INTEGER, kind="ID")}
_DATED = _ID | {"dateAdded": Field(data_type="Timestamp")}
_PERSON = _DATED | {
    "firstName": _text(50),
    "lastName": _text(50),
    "name": _text(100),
    "email": _text(100),
    "email2": _text(100),
    "email3": _text(100),
    "externalID": _text(100),
    "isDeleted": _FLAG,
}
_JOB = _DATED | {
    "title": _text(100),
    "status": _text(200),
    "externalID": _text(100),
    "isDeleted": _FLAG,
}
_ATTACHMENT = _DATED | {
    "name": _text(100),
    "description": _text(2**31 - 1),
    "type": _text(50),
    "contentType": _text(64),
    "contentSubType": _text(64),
    "fileExtension": _text(10),
    "fileSize": _INTEGER,
    "externalID": _text(100),
    "isDeleted": _FLAG,
    "isPrivate": _FLAG,
    "isExternal": _FLAG,
    "isEncrypted": _FLAG,
    "uuid": _text(36),
    "directory": _text(150),
    "fileOwner": _one("CorporateUser"),
    "usersSharedWith": Field("TO_MANY", target="CorporateUser"),
    "departmentsSharedWith": Field("TO_MANY", target="CorporationDepartment"),
}
_NOT_ON_COMPANIES = {
    "fileType": _text(15),
    "distribution": _text(8),
    "isCopied": _FLAG,
    "isOpen": _FLAG,
    "isSendOut": _FLAG,
}
_OWN_ATTACHMENT_FIELDS = dict.fromkeys(PARENT_TYPES, _NOT_ON_COMPANIES) | {
    "ClientCorporation": {"owner": _one("CorporateUser")},
    "JobOrder": _NOT_ON_COMPANIES | {"user": _one("CorporateUser")},
    "Placement": _NOT_ON_COMPANIES | {"user": _one("CorporateUser"), "jobOrder": _one("JobOrder")},
}

ENTITIES: dict[str, dict[str, Field]] = {
    "Candidate": _PERSON
    | {"status": _text(100), "parsedResumeFile": _one("CandidateFileAttachment")},
    "ClientContact": _PERSON | {"status": _text(100)},
    "ClientCorporation": _DATED
    | {"name": _text(100), "status": _text(100), "externalID": _text(100)},
    "JobOrder": _JOB,
    "Opportunity": _JOB,
    "Placement": _DATED
    | {"status": _text(100), "candidate": _one("Candidate"), "jobOrder": _one("JobOrder")},
    "CorporateUser": _PERSON,
    "CorporationDepartment": _ID | {"name": _text(100)},
} | {
    parent + ATTACHMENT_SUFFIX: _ATTACHMENT | own | {parent_field(parent): _one(parent)}
    for parent, own in _OWN_ATTACHMENT_FIELDS.items()
}
