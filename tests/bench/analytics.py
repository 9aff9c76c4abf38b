"""Analytics over a million events on the real daemon: `python -m tests.bench.analytics [--scale 0.02]`.

The events are inserted into the daemon's own table, so its trigger counts them. They are spread as thinly
as a sequence can be expected to spread them: over a year, 5 steps, 2 variants and 20 mailboxes.
"""

import argparse
import statistics
import sys

import anyio
import asyncpg

from daemon.model.clock import Clock
from tests.bench.contacts import new_tenant, timed
from tests.bench.report import Report
from tests.support.campaigns import draft, email, mailboxes
from tests.support.postgres import postgres_server
from tests.support.process import served
from tests.support.smtp import smtp_server

CALLS = 30
# Of every 20 events: 10 sends, 6 opens, 2 clicks, a reply and a bounce.
EVENTS = """
    INSERT INTO events (tenant_id, sequence_id, type, at, step_id, send_account_id, variant, delivered)
    SELECT tenant_id, id,
           CASE WHEN n % 20 < 10 THEN 'step.sent' WHEN n % 20 < 16 THEN 'step.opened'
                WHEN n % 20 < 18 THEN 'step.clicked' WHEN n % 20 = 18 THEN 'step.replied' ELSE 'step.bounced' END,
           now() - interval '365 days' * (1 - n::float / $2),
           ($3::text[])[1 + floor(random() * 5)], ($4::text[])[1 + floor(random() * 20)],
           CASE WHEN random() < 0.5 THEN 'a' ELSE 'b' END,
           (n % 20 < 10)::int - (n % 20 = 19)::int
    FROM sequences, generate_series(0, $2::int - 1) n WHERE id = $1
"""
# Goals and interested replies are counted from their own rows: one person in five has both.
GOALS = """
    WITH won AS (UPDATE enrollments SET goal_completed_at = now() WHERE ordinal % 5 = 0 RETURNING *)
    INSERT INTO replies (tenant_id, id, sequence_id, enrollment_id, message_id, channel, label,
                         created_at, updated_at)
    SELECT tenant_id, id, sequence_id, id, id, 'email', 'interested', now(), now() FROM won
"""


async def fill(api, smtp, database_url, events):
    accounts = await mailboxes(api, smtp, 20)
    campaign = await draft(api, accounts, [email(ab_test_enabled=True, variant_b_subject="B")] * 5)
    await campaign.do(
        "enroll-csv", b"email\n" + b"".join(b"p%d@example.com\n" % n for n in range(events // 10))
    )
    connection = await asyncpg.connect(database_url)
    step_ids, account_ids = ([one["id"] for one in each] for each in (campaign.steps, accounts))
    await connection.execute(EVENTS, campaign.id, events, step_ids, account_ids)
    await connection.execute(GOALS)
    await connection.execute("VACUUM ANALYZE")  # as autovacuum would have done over the year
    await connection.close()
    return campaign


async def main(database_url, scale):
    report, events = Report(), 20 * round(50_000 * scale)
    async with served(database_url=database_url) as daemon, smtp_server(Clock()) as smtp:
        api = await new_tenant(daemon, "bench")
        campaign = await fill(api, smtp, database_url, events)
        assert (await api.get(f"{campaign.path}/analytics"))["rollup"]["sent"] == events // 2
        for name, path in [
            ("Analytics", "analytics"),
            ("A step's results", f"steps/{campaign.steps[0]['id']}/results"),
        ]:
            times = [1000 * (await timed(api.get(f"{campaign.path}/{path}")))[0] for _ in range(CALLS)]
            report.add(
                f"{name} over {events:,} events, median of {CALLS}", statistics.median(times), 100, "ms"
            )
            report.add("  the slowest", max(times), 100, "ms")
    return report.misses


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1, help="share of the million")
    scale = parser.parse_args().scale
    with postgres_server() as url:
        sys.exit(1 if anyio.run(main, url, scale) else 0)
