import asyncpg
import pytest
from aiohttp.test_utils import TestClient, TestServer

from api.scrape import make_metrics_app
from tests.support.campaigns import launched, mailbox, people
from tests.support.process import free_port, samples
from tests.support.smtp import KEEP_AND_CUT


@pytest.fixture
async def scrape(daemon):
    async with TestClient(TestServer(make_metrics_app(daemon.context, daemon.node.id))) as client:

        async def read():
            return samples(await (await client.get("/metrics")).read())

        yield read


async def test_the_metrics_follow_a_campaign(daemon, api, smtp, scrape):
    before = await scrape()
    nowhere = {"host": "127.0.0.1", "port": free_port(), "security": "none", "password": "x"}
    await mailbox(api, smtp, imap=nowhere, inbound="auto")
    await api.post("/v1/webhooks", {"url": f"http://127.0.0.1:{free_port()}/", "events": ["step.sent"]})
    smtp.script("dot", None, KEEP_AND_CUT)
    campaign = await launched(api, [await mailbox(api, smtp, daily_limit=3)], contacts=people(5))
    await daemon.run_for(minutes=2)
    after = await scrape()

    def rise(name):
        return after[f"paceline_{name}"] - before[f"paceline_{name}"]

    assert rise("messages_total{channel=email,outcome=sent}") == 2
    assert rise("messages_total{channel=email,outcome=unknown}") == 1
    assert rise("dispatch_lateness_seconds_count") == 3
    assert rise("actors{kind=sequence}") == rise("actors{kind=inbox}") == 1
    expected = {
        "messages_in_doubt": 1,
        "enrollments_due": 2,
        "enrollments{status=completed}": 2,
        "enrollments{status=replied}": 0,
        "sequences{status=running}": 1,
        "accounts{state=ok}": 2,
        "inboxes_disconnected": 1,
        "webhook_backlog": 2,
        "webhook_backlog_age_seconds": 120,
        "tenants{holder=this_node}": 1,
        "tenants{holder=nobody}": 0,
        "nodes": 1,
        "database_up": 1,
    }
    assert {name: after[f"paceline_{name}"] for name in expected} == expected
    assert all(name.startswith("paceline_") and campaign.id not in name for name in after)


async def test_without_the_database_it_says_so_and_reports_no_stale_counts(postgres, daemon, scrape):
    [(name,)] = await daemon.sql("SELECT current_database()")
    server = await asyncpg.connect(postgres)
    await server.execute(f"ALTER DATABASE {name} ALLOW_CONNECTIONS false")
    await server.execute(
        "SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE datname = $1", name
    )
    await server.close()
    found = await scrape()
    assert found["paceline_database_up"] == 0
    assert "paceline_messages_in_doubt" not in found
    assert "paceline_process_resident_memory_bytes" in found
