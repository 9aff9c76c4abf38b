"""Who a sequence is for."""

from collections.abc import Iterator
from typing import Annotated, Any

from msgspec import Meta, field

from daemon.model.common import Id, Input, Moment, View

MAX_CONDITIONS = 200


class Criteria(Input, kw_only=True):
    statuses: list[str] | None = None
    stage_ids: list[Id] | None = None
    sources: list[str] | None = None
    min_score: Annotated[int, Meta(ge=0, le=100)] | None = None


class _Condition(Input, kw_only=True, tag_field="type"):
    negated: bool = field(default=False, name="not")


class AllContacts(_Condition, kw_only=True, tag="all_contacts"):
    pass


class IdIn(_Condition, kw_only=True, tag="contact_id_in"):
    contact_ids: list[str]


class EmailIn(_Condition, kw_only=True, tag="contacts_email_in"):
    email_in: list[str]


class NameIn(_Condition, kw_only=True, tag="contacts_name_in"):
    name_in: list[str]


class PhoneIn(_Condition, kw_only=True, tag="contacts_phone_number_in"):
    phone_number_in: list[str]


class DomainIn(_Condition, kw_only=True, tag="contacts_email_domain_name_in"):
    domain_name_in: list[str]


class AttributesIn(_Condition, kw_only=True, tag="contacts_attributes_in"):
    attributes: list[dict[str, Any]]


class SessionAttributesIn(_Condition, kw_only=True, tag="contacts_sessions_attributes_in"):
    attributes: list[dict[str, Any]]


class InSegment(_Condition, kw_only=True, tag="contact_belongs_to_segment"):
    segment_id: Id


class InSequence(_Condition, kw_only=True, tag="contacts_affected_by_sequence"):
    sequence_id: Id


class Between(_Condition, kw_only=True):
    after: Moment | None = None
    """Included."""
    before: Moment | None = None
    """Not included."""


class CreatedBetween(Between, kw_only=True, tag="contacts_created_at_between"):
    pass


class ContactedBetween(Between, kw_only=True, tag="last_contacted_at_between"):
    pass


class HandedOffBetween(Between, kw_only=True, tag="last_contacted_at_with_handoff_between"):
    pass


Condition = (
    AllContacts | IdIn | EmailIn | NameIn | PhoneIn | DomainIn | AttributesIn | SessionAttributesIn
    | InSegment | InSequence | CreatedBetween | ContactedBetween | HandedOffBetween
)  # fmt: skip


class AllOf(Input):
    conditions: Annotated[list[Condition], Meta(min_length=1)] = field(name="and")


class Filter(Input):
    groups: Annotated[list[AllOf], Meta(min_length=1)] = field(name="or")

    def conditions(self) -> Iterator[tuple[str, Condition]]:
        """Each condition, with its place as an error would name it."""
        for i, group in enumerate(self.groups):
            for j, condition in enumerate(group.conditions):
                yield f"or[{i}].and[{j}]", condition


class Audience(Input, kw_only=True, omit_defaults=True):
    criteria: Criteria | None = None
    list_id: Id | None = None
    filter: Filter | None = None


class AudienceQuestion(Input, kw_only=True):
    audience: Audience
    sequence_id: Id | None = None
    """Count as a launch of this sequence would, with its steps and its overlap setting."""


class AudienceMember(View, kw_only=True):
    id: str
    email: str | None
    phone: str | None
    name: str | None
    company: str | None


class AudiencePreview(View, kw_only=True):
    count: int
    excluded: dict[str, int]
    sample: list[AudienceMember]
