"""Who in an audience can be enrolled, and why the others cannot."""

from collections.abc import Collection

from daemon.model.addresses import ROLE_MAILBOXES
from daemon.model.audiences import Audience, AudienceMember
from daemon.model.enrollments import EnrollQuery, RefusalReason
from daemon.model.plan import Plan
from daemon.store import lists
from daemon.store.database import Tx
from daemon.store.filters import ANY_TENANT, Parameters, planned_afresh

_NEEDS_PHONE = frozenset({"sms", "whatsapp", "call", "phone_call"})
_AS_LAUNCH = EnrollQuery()


async def refusals(
    tx: Tx, plan: Plan, contact_ids: Collection[str], leave: EnrollQuery = _AS_LAUNCH
) -> dict[str, RefusalReason]:
    """Those of these contacts that the sequence must refuse."""
    parameters = Parameters()
    reason = await _reason_sql(tx, plan, leave, parameters)
    sql = f"""SELECT t.id, {reason} FROM contacts t
              WHERE t.tenant_id = {ANY_TENANT}
                AND t.id = ANY({parameters.add(list(contact_ids), "text[]")})"""
    async with planned_afresh(tx):
        return {id: reason for id, reason in await tx.rows(sql, *parameters.values) if reason}


async def count_by_reason(tx: Tx, audience: Audience, plan: Plan | None) -> dict[str | None, int]:
    """The eligible are counted under None."""
    parameters = Parameters()
    matches = await lists.matching(tx, audience, parameters)
    reason = await _reason_sql(tx, plan, _AS_LAUNCH, parameters)
    sql = f"SELECT {reason}, count(*) FROM contacts t WHERE t.tenant_id = $1 AND {matches} GROUP BY 1"
    async with planned_afresh(tx):
        return {row[0]: row[1] for row in await tx.rows(sql, *parameters.values)}


async def eligible(
    tx: Tx, audience: Audience, plan: Plan | None, limit: int | None, among: list[str] | None = None
) -> list[str]:
    """Ids, oldest contact first."""
    parameters = Parameters()
    matches = await lists.matching(tx, audience, parameters)
    if among is not None:
        matches += f" AND t.id = ANY({parameters.add(among, 'text[]')})"
    tests = await _tests(tx, plan, _AS_LAUNCH, parameters)
    passes = "".join(f" AND NOT {test}" for _, test in tests)
    sql = f"""SELECT t.id FROM contacts t WHERE t.tenant_id = $1 AND {matches}{passes}
              ORDER BY t.id LIMIT {parameters.add(limit, "bigint")}"""
    async with planned_afresh(tx):
        return [row[0] for row in await tx.rows(sql, *parameters.values)]


async def members(tx: Tx, contact_ids: list[str]) -> list[AudienceMember]:
    sql = """SELECT id, email, phone, company,
                    coalesce(name, nullif(concat_ws(' ', first_name, last_name), '')) AS name
             FROM contacts WHERE tenant_id = $1 AND id = ANY($2) ORDER BY id"""
    return await tx.all(AudienceMember, sql, contact_ids)


async def _reason_sql(tx: Tx, plan: Plan | None, leave: EnrollQuery, parameters: Parameters) -> str:
    tests = await _tests(tx, plan, leave, parameters)
    cases = "".join(f" WHEN {test} THEN '{reason}'" for reason, test in tests)
    return f"CASE{cases} END" if cases else "NULL"


async def _tests(
    tx: Tx, plan: Plan | None, leave: EnrollQuery, parameters: Parameters
) -> list[tuple[RefusalReason, str]]:
    """Conditions on contact `t` that refuse it, the first reason first. None of them is ever null.

    Each costs time for every contact of an audience, so those that cannot apply to anyone are left out.
    """
    tests: list[tuple[RefusalReason, str]] = []
    kinds, has_enrolled = (await tx.rows(_WHAT_APPLIES, plan.id if plan else None))[0]

    on_channel = ""
    if kinds and plan and plan.channels:
        on_channel = (
            f"AND (s.channel IS NULL OR s.channel = ANY({parameters.add(list(plan.channels), 'text[]')}))"
        )
    for kind in kinds:
        for address in _ADDRESSES[kind]:
            test = f"""EXISTS (SELECT FROM suppressions s WHERE s.tenant_id = {ANY_TENANT}
                               AND s.address = {address} AND s.kind = '{kind}' {on_channel})"""
            tests.append(("suppressed", test))

    if not leave.allow_role:
        mailbox = "split_part(split_part(t.email, '@', 1), '+', 1)"
        roles = parameters.add(list(ROLE_MAILBOXES), "text[]")
        tests.append(("role_address", f"({mailbox} = ANY({roles}) IS TRUE)"))

    enrollment = f"SELECT FROM enrollments e WHERE e.tenant_id = {ANY_TENANT}"
    if plan and has_enrolled:
        sequence = parameters.add(plan.id, "text")
        here = f"{enrollment} AND e.sequence_id = {sequence} {'AND e.is_open' if leave.reenroll else ''}"
        # The key outlives the contact's erasure; the id, a change of address.
        key = f"address_key({sequence}, coalesce(t.email, t.phone))"
        tests.append(("already_enrolled", f"EXISTS ({here} AND e.contact_id = t.id)"))
        tests.append(("already_enrolled", f"EXISTS ({here} AND e.address_key = {key})"))
    if not (plan and plan.settings.allow_overlap):
        test = f"EXISTS ({enrollment} AND e.contact_id = t.id AND e.is_open AND e.status <> 'queued')"
        tests.append(("in_other_sequence", test))

    step_types = {step.step_type for step in plan.steps} - {"delay"} if plan else set()
    if step_types == {"email"}:
        tests.append(("unreachable", "(t.email IS NULL)"))
    elif step_types and step_types <= _NEEDS_PHONE:
        tests.append(("unreachable", "(t.phone IS NULL)"))
    return tests


_ADDRESSES = {
    "email": ["t.email"],
    "domain": ["t.domain", "split_part(t.email, '@', 2)"],
    "phone": ["t.phone"],
}

_WHAT_APPLIES = """
    SELECT ARRAY(SELECT DISTINCT kind FROM suppressions WHERE tenant_id = $1 ORDER BY kind),
           EXISTS (SELECT FROM enrollments WHERE tenant_id = $1 AND sequence_id = $2)
"""
