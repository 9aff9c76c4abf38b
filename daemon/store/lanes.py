"""Reads who is next: the first of each lane, and then a lane's people in small batches."""

from collections.abc import Collection
from typing import Any, NamedTuple

from msgspec import Struct

from daemon.model.clock import Instant
from daemon.model.common import Values
from daemon.model.sending import Earlier, Person
from daemon.model.waiting import Reason
from daemon.pacing.decision import Lane, lane_from
from daemon.store.database import Tx


class First(NamedTuple):
    lane: Lane
    due: Instant
    enrollment_id: str
    hold: Reason | None
    hold_message: str | None


# Why an enrollment is due when it is, if not for its step's delay.
HOLD = "CASE WHEN {0}.away_until = {0}.due_at THEN 'out_of_office' ELSE {0}.hold END"

_IN_LANES = "e.tenant_id = $1 AND e.status = 'active' AND e.due_at IS NOT NULL"
_FIRST = f"""
    SELECT e.lane, e.due_at, e.id, {HOLD.format("e")} AS hold, e.hold_message FROM enrollments e
    WHERE {_IN_LANES} AND e.sequence_id = s.id AND e.id <> ALL($3) {{}} ORDER BY e.lane, e.due_at, e.id LIMIT 1
"""
# Skips from lane to lane in the index, so the cost does not grow with the number of people.
_FIRSTS = f"""
    SELECT s.id, lane, instant(due_at), firsts.id, hold, hold_message
    FROM (SELECT unnest($2::text[]) COLLATE "C" AS id) s, LATERAL (
        WITH RECURSIVE found AS (
            ({_FIRST.format("")})
            UNION ALL
            SELECT later.* FROM found, LATERAL ({_FIRST.format("AND e.lane > found.lane")}) later)
        SELECT * FROM found) firsts
"""


async def firsts(tx: Tx, sequence_ids: Collection[str], but: Collection[str] = ()) -> dict[str, list[First]]:
    found: dict[str, list[First]] = {sequence_id: [] for sequence_id in sequence_ids}
    for sequence_id, lane, *rest in await tx.rows(_FIRSTS, list(sequence_ids), list(but)):
        found[sequence_id].append(First(lane_from(lane), *rest))
    return found


class Candidate(Struct, gc=False):
    """Someone in a lane, with all that their step needs."""

    due: Instant
    version: int
    ordinal: int
    resends: int
    done_ahead: list[str]
    zone: str
    contact_zone: str
    variant: str | None
    """The one that they had of this step, if it is being sent again."""
    person: Person

    @property
    def contact_id(self) -> str:
        return self.person.contact_id

    @property
    def has_email(self) -> bool:
        return self.person.email is not None

    @property
    def has_phone(self) -> bool:
        return self.person.phone is not None


_FIELDS = (
    "email", "phone", "first_name", "last_name", "name", "company", "domain", "timezone", "country",
    "linkedin_url", "status", "source", "score",
)  # fmt: skip
_CONTACT = f"""
    {", ".join(f"c.{field}" for field in _FIELDS)}, c.attributes,
    (SELECT facts FROM companies WHERE (tenant_id, domain) = ($1, c.domain))
"""

_CANDIDATES = f"""
    SELECT instant(e.due_at), e.version, e.ordinal, e.resends, e.done_ahead, e.id, e.contact_id, e.variables, e.written,
           CASE WHEN e.senders <> '{{}}' THEN (
               SELECT jsonb_agg(jsonb_build_array(send_account_id, subject, header_id) ORDER BY created_at)
               FROM messages WHERE (tenant_id, enrollment_id) = ($1, e.id)
               AND step_type = 'email' AND (sent_at IS NOT NULL OR status = 'in_doubt') AND replaced = 0) END,
           CASE WHEN e.resends > 0 THEN (
               SELECT max(variant) FROM messages WHERE (tenant_id, enrollment_id, step_id) = ($1, e.id, e.step_id)) END,
           {_CONTACT}
    FROM (SELECT * FROM enrollments e WHERE {_IN_LANES} AND e.sequence_id = $2 AND e.lane = $3 AND e.id <> ALL($4)
          ORDER BY e.due_at, e.id LIMIT $5) e,
         LATERAL (SELECT * FROM contacts WHERE (tenant_id, id) = ($1, e.contact_id) OFFSET 0) c
    ORDER BY e.due_at, e.id
"""


async def candidates(
    tx: Tx, sequence_id: str, lane: Lane, but: Collection[str], limit: int
) -> list[Candidate]:
    found = []
    for row in await tx.rows(_CANDIDATES, sequence_id, lane.key, list(but), limit):
        (
            due,
            version,
            ordinal,
            resends,
            done_ahead,
            id_,
            contact_id,
            variables,
            written,
            earlier,
            variant,
            *contact,
        ) = row
        person = _person(id_, contact_id, contact, variables)
        person.earlier = [Earlier(*mail) for mail in earlier or ()]
        person.written = written or {}
        zone = contact[_FIELDS.index("timezone")] or ""
        found.append(Candidate(due, version, ordinal, resends, done_ahead, lane.zone, zone, variant, person))
    return found


async def person(tx: Tx, enrollment_id: str, contact_id: str, variables: Values) -> Person | None:
    rows = await tx.rows(f"SELECT {_CONTACT} FROM contacts c WHERE tenant_id = $1 AND id = $2", contact_id)
    return _person(enrollment_id, contact_id, list(rows[0]), variables) if rows else None


def _person(enrollment_id: str, contact_id: str, contact: list[Any], variables: Values) -> Person:
    *fields, attributes, company = contact
    values = filled(company or {}, attributes, dict(zip(_FIELDS, fields, strict=True)), variables)
    if "name" not in values and (name := " ".join(filter(None, fields[2:4]))):
        values["name"] = name
    return Person(
        enrollment_id=enrollment_id, contact_id=contact_id, email=fields[0], phone=fields[1], values=values
    )


def filled(*layers: Values) -> Values:
    """Later layers win, but an empty value hides nothing."""
    return {
        name: value
        for layer in layers
        for name, value in layer.items()
        if value is not None and not (isinstance(value, str) and not value.strip())
    }
