import asyncio
from collections import Counter
from datetime import UTC, datetime

from daemon.model.clock import HOUR, SECOND, to_instant
from tests.support.campaigns import draft, mailbox, people
from tests.support.daemon import running_daemon
from tests.support.http import until
from tests.support.tenants import new_key, new_tenant, refusal


async def units(api):
    """Asked with the admin key, which costs nothing."""
    return (await api.using(api.key, "acme").get("/v1/usage"))["units"]


async def test_requests_are_limited_in_any_sixty_seconds(api, clock):
    acme, other = await new_tenant(api, requests_per_minute=3), await new_tenant(api, "other")
    second_key = await new_key(api.using(api.key, "acme"), "settings:read")

    async def wait_asked(caller=acme):
        answer = await caller.call("GET", "/v1/keys")
        assert answer.status == 200 or refusal(answer) == (429, "RATE_LIMITED", None)
        return answer.headers.get("Retry-After")

    assert await wait_asked() is None
    clock.at += 20 * SECOND
    assert [await wait_asked() for _ in range(4)] == [None, None, "40", "40"]
    assert [await wait_asked(c) for c in (second_key, other, api.using(api.key, "acme"))] == [
        "40",
        None,
        None,
    ]
    clock.jump(-HOUR)
    clock.at += 40 * SECOND - 1
    assert await wait_asked() == "1"
    clock.at += 1
    assert [await wait_asked(), await wait_asked()] == [None, "20"]
    assert (await units(api))["used"] == 4


async def test_enrolling_and_test_sends_have_limits_of_their_own(api, smtp):
    acme = await new_tenant(api, enroll_calls_per_minute=2)
    campaign = await draft(acme, [await mailbox(acme, smtp)], contacts=people(1))
    trial = {"step_position": 1, "to": "me@example.com", "variables": {"first_name": "Me"}}

    await campaign.do("enroll-csv", b"email\nann@example.com\n")
    third = await acme.call("POST", f"{campaign.path}/enroll", {"contacts": people(2)})
    trials = [await acme.call("POST", f"{campaign.path}/test-send", trial) for _ in range(6)]

    assert third.status == 429 and "enroll_calls_per_minute" in third.error["message"]
    assert [answer.status for answer in trials] == [200] * 5 + [429]
    assert len(smtp.received) == 5


async def test_the_quota_is_exact_under_racing_calls_on_two_nodes(api, database_url, clock):
    acme = await new_tenant(api, monthly_quota=25)

    async with running_daemon(database_url, clock, node_id="node_b") as other:
        callers = [acme, other.api.using(acme.key)] * 30
        answers = await asyncio.gather(*(caller.call("GET", "/v1/keys") for caller in callers))

    assert Counter(answer.status for answer in answers) == {200: 25, 429: 35}
    assert await units(api) == {"used": 25, "limit": 25, "remaining": 0}


async def test_racing_enrollments_are_charged_whole_or_not_at_all(api, smtp):
    acme = await new_tenant(api, monthly_quota=25)
    admin = api.using(api.key, "acme")
    campaign = await draft(admin, [await mailbox(admin, smtp)], wait_for_new_contacts=True)
    await campaign.do("launch")

    batches = [{"contacts": people(10, f"{n}.example.com")} for n in range(5)]
    answers = await asyncio.gather(
        *(acme.call("POST", f"{campaign.path}/enroll", batch) for batch in batches)
    )

    assert Counter(answer.status for answer in answers) == {200: 2, 429: 3}
    assert (await units(api))["used"] == len(await campaign.enrollments()) == 20


async def test_a_launch_costs_one_unit_for_each_person(api, smtp):
    acme = await new_tenant(api, monthly_quota=6)
    admin = api.using(api.key, "acme")
    for person in people(7):
        await admin.post("/v1/contacts", person)
    campaign = await draft(admin, [await mailbox(admin, smtp)], audience={"criteria": {}})

    assert refusal(await acme.call("POST", f"{campaign.path}/launch"))[:2] == (429, "QUOTA_EXCEEDED")
    assert ((await campaign.get())["status"], (await units(api))["used"]) == ("draft", 0)

    await api.patch("/v1/tenants/acme", {"limits": {"monthly_quota": 7}})
    assert (await acme.post(f"{campaign.path}/launch"))["enqueued"] == (await units(api))["used"] == 7


async def test_usage_starts_afresh_each_month(api, clock):
    acme = await new_tenant(api, monthly_quota=2, max_sequences=1)
    await draft(acme, [])
    clock.at = to_instant(datetime(2026, 4, 1, tzinfo=UTC)) - 1

    assert await acme.get("/v1/usage") == {
        "units": {"used": 2, "limit": 2, "remaining": 0},
        "sequences": {"used": 1, "limit": 1, "remaining": 0},
    }
    assert (await acme.call("GET", "/v1/keys")).status == 429
    clock.at += 1
    assert (await acme.get("/v1/usage"))["units"] == {"used": 1, "limit": 2, "remaining": 1}


async def test_nodes_are_listed_with_the_tenants_that_they_hold(api, database_url, clock):
    async def holdings_are(*expected):
        nodes = await api.items("/v1/nodes")
        return tuple((node["name"], len(node["tenants"]), node["is_alive"]) for node in nodes) == expected

    await new_tenant(api)
    await until(lambda: holdings_are(("node_a", 2, True)))
    assert [t["name"] for t in (await api.items("/v1/nodes"))[0]["tenants"]] == ["acme", "default"]

    async with running_daemon(database_url, clock, node_id="node_b"):
        await until(lambda: holdings_are(("node_a", 1, True), ("node_b", 1, True)))
        newest = await api.get("/v1/nodes", size=1)
        assert (newest["items"][0]["name"], newest["total_count"], newest["has_more"]) == ("node_b", 2, True)
