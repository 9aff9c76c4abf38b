import asyncio

from daemon.model.clock import HOUR, MINUTE
from tests.support.daemon import running_daemon
from tests.support.tenants import new_key, new_tenant, refusal

KEY = {"name": "script", "scopes": ["contacts:read"]}


def create(api, key="once", body=KEY, path="/v1/keys"):
    return api.call("POST", path, body, headers={"Idempotency-Key": key})


async def test_a_repeat_gets_the_first_answer_for_24_hours(daemon, api, clock):
    first = await create(api)
    clock.at += 24 * HOUR - 1
    second = await create(api)

    assert (second.status, second.body) == (201, first.body)
    assert second.headers["Idempotent-Replayed"] == "true" and "Idempotent-Replayed" not in first.headers
    (stored,) = await daemon.sql("SELECT answer FROM idempotency_keys")
    assert first.json["api_key"].encode() not in stored["answer"]

    clock.at += 1
    assert (await create(api)).json["id"] != first.json["id"]
    assert len(await api.items("/v1/keys")) == 2


async def test_racing_calls_on_two_nodes_are_carried_out_once(api, database_url, clock):
    async with running_daemon(database_url, clock, node_id="node_b") as other:
        answers = await asyncio.gather(*(create(node) for node in [api, other.api] * 10))

    assert {(answer.status, answer.body) for answer in answers} == {(201, answers[0].body)}
    assert len(await api.items("/v1/keys")) == 1


async def test_a_key_is_for_one_request(api):
    await create(api)

    assert refusal(await create(api, body=KEY | {"name": "other"})) == (409, "CONFLICT", "Idempotency-Key")
    assert refusal(await create(api, path="/v1/webhooks")) == (409, "CONFLICT", "Idempotency-Key")
    assert refusal(await create(api, key="k" * 256)) == (400, "VALIDATION_ERROR", "Idempotency-Key")
    assert len(await api.items("/v1/keys")) == 1


async def test_no_other_api_key_can_fetch_an_answer(api):
    acme = await new_tenant(api)
    colleague = await new_key(acme, "settings:write", "contacts:read")

    answers = [await create(caller) for caller in (api, api.using(api.key, "acme"), acme, colleague)]

    assert len({answer.json["api_key"] for answer in answers}) == 4


async def test_a_refused_call_can_be_corrected_under_the_same_key(api):
    assert refusal(await create(api, body={"name": "script"})) == (400, "VALIDATION_ERROR", "scopes")
    assert (await create(api)).status == 201


async def test_a_repeat_costs_no_quota(api):
    acme = await new_tenant(api, monthly_quota=1)
    first = await create(acme)

    assert (await create(acme)).body == first.body
    assert (await create(acme, key="another")).error["code"] == "QUOTA_EXCEEDED"


async def test_a_call_that_died_with_its_daemon_can_be_made_again(daemon, api, clock):
    first = await create(api)
    await api.delete(f"/v1/keys/{first.json['id']}")
    await daemon.sql("UPDATE idempotency_keys SET status = NULL, answer = NULL")
    clock.at += MINUTE

    assert (await create(api)).status == 201
    assert len(await api.items("/v1/keys")) == 1
