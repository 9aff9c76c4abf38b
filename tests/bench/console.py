"""The console over 1,000 sequences and 100,000 enrollments: `python -m tests.bench.console [--scale 0.02]`.

A time runs from the key press until what it leads to is on a 160×48 screen, with the real daemon.
"""

import argparse
import sys
import time
from types import SimpleNamespace

import anyio
import asyncpg

from daemon.model.clock import Clock
from tests.bench.contacts import new_tenant
from tests.bench.report import Report
from tests.support.campaigns import draft, email, mailbox
from tests.support.console import LARGE, console
from tests.support.postgres import postgres_server
from tests.support.process import served
from tests.support.smtp import smtp_server

TARGET_MS = 1000
IDLE_SECONDS = 20


async def fill(api, smtp, database_url, sequences, enrollments):
    accounts = [await mailbox(api, smtp)]
    steps = [email("Hello", body_text="Hi.", delay_days=days) for days in (1, 2, 3)]
    for number in range(sequences - 1):
        small = await draft(api, accounts, steps, name=f"Small {number}", wait_for_new_contacts=True)
        await small.do("launch")
    large = await draft(api, accounts, steps, name="Large")
    await large.do("enroll-csv", b"email\n" + b"".join(b"p%d@example.com\n" % n for n in range(enrollments)))
    await large.do("launch")
    connection = await asyncpg.connect(database_url)
    await connection.execute("VACUUM ANALYZE")
    await connection.close()


async def main(database_url, scale):
    report, sequences, enrollments = Report(), max(60, round(1000 * scale)), max(200, round(100_000 * scale))
    async with served(database_url=database_url) as process, smtp_server(Clock()) as smtp:
        api = await new_tenant(process, "bench")
        await fill(api, smtp, database_url, sequences, enrollments)
        async with console(SimpleNamespace(url=process.url, api=api, clock=Clock()), LARGE) as operator:

            async def measure(what, keys, expected):
                began = time.perf_counter()
                operator.rattle(keys)
                await operator.sees(expected)
                report.add(what, 1000 * (time.perf_counter() - began), TARGET_MS, "ms")
                await operator.settle()

            began = time.process_time()
            await anyio.sleep(IDLE_SECONDS)
            report.note(
                "The console, idle", 100 * (time.process_time() - began) / IDLE_SECONDS, "% of a core"
            )
            await measure(f"The next page of {sequences:,} sequences", ["right_square_bracket"], "· 51–")
            await measure("The page before", ["left_square_bracket"], "· 1–50")
            await operator.press("home")
            await measure(f"Open a sequence of {enrollments:,} people", ["enter"], "Sender ")
            await measure("List its people", ["tab"], f"1–50 of {enrollments:,}")
            await measure("The next page of them", ["right_square_bracket"], "· 51–100")
            await operator.press("slash")
            await measure("Find one of them", "p77@", "p77@example.com")
            await operator.press("enter")
            await measure("Open their timeline", ["enter"], "› p77@example.com")
            await measure("List the people of all sequences", "6", f"1–50 of {enrollments:,}")
    return report.misses


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1, help="share of the sequences and enrollments")
    scale = parser.parse_args().scale
    with postgres_server() as url:
        sys.exit(1 if anyio.run(main, url, scale) else 0)
