"""Import, audience preview and launch on the real daemon: `python -m tests.bench.contacts [--scale 0.02]`."""

import argparse
import re
import sys
import time
from contextlib import asynccontextmanager, suppress

import anyio
import psutil

from daemon.model.clock import Clock
from tests.bench.report import Report
from tests.support.campaigns import draft, email, launched, mailbox, people, throttle
from tests.support.contact_files import inflating_workbook
from tests.support.daemon import NO_LIMITS
from tests.support.process import served
from tests.support.smtp import smtp_server

IMPORT = "/v1/contacts/import"
PLANS = ("free", "trial", "team", "business")


def contact_file(rows):
    lines = (
        f'p{n * 7919 % 1_000_003}@c{n % 5000}.example.com,Zoë,Quill{n},"Acme {n % 5000}, Inc.",'
        f"+1 415 {2_000_000 + n},CTO,{PLANS[n % 4]},{n % 101}\n"
        for n in range(rows)
    )
    return ("Email,First Name,Last Name,Company,Phone,Job Title,Plan,Score\n" + "".join(lines)).encode()


async def timed(call):
    start = time.perf_counter()
    result = await call
    return time.perf_counter() - start, result


async def new_tenant(daemon, name):
    return daemon.api.using(
        (await daemon.api.post("/v1/tenants", {"name": name, "limits": NO_LIMITS}))["api_key"]
    )


@asynccontextmanager
async def peak_megabytes(pid):
    """Of the daemon and its file reader together, without Postgres. The figure is the list's one item."""
    daemon, peak = psutil.Process(pid), [0.0]

    async def watch():
        while True:
            with suppress(psutil.Error):
                readers = [child for child in daemon.children() if "file_worker" in " ".join(child.cmdline())]
                peak[0] = max(peak[0], sum(each.memory_info().rss for each in [daemon, *readers]) / 2**20)
            await anyio.sleep(0.1)

    async with anyio.create_task_group() as group:
        group.start_soon(watch)
        yield peak
        group.cancel_scope.cancel()


def lateness_p99(before, after):
    """The upper edge of the histogram's bucket, in milliseconds."""
    bucket = re.compile(r"paceline_dispatch_lateness_seconds_bucket\{le=(.*)\}")
    counts = {
        float(edge[1]): after[name] - before.get(name, 0) for name in after if (edge := bucket.match(name))
    }
    assert counts[float("inf")], "nothing was sent during the import"
    return 1000 * min(edge for edge, count in counts.items() if count >= 0.99 * counts[float("inf")])


async def measure_imports(report, daemon, api, account, scale):
    rows = round(100_000 * scale)
    small, answer = await timed((await new_tenant(daemon, "small")).post(IMPORT, contact_file(rows)))
    assert (answer["created"], answer["problems"]) == (rows, [])
    report.add(f"Import of {rows:,} rows", small, 10, "s")

    # The same tenant sends ten mails a second meanwhile, so the two compete for its lock.
    file, waiting = contact_file(10 * rows), people(3000, "sending.example")
    sending = await launched(api, [account], contacts=waiting, throttle=throttle(max_per_minute=600))
    before = await daemon.metrics()
    async with peak_megabytes(daemon.pid) as peak:
        large, answer = await timed(api.post(IMPORT, file))
    assert answer["created"] == 10 * rows
    report.add(f"Import of {10 * rows:,} rows ({large:.1f} s), against that", large / small, 12, "×")
    report.add("  peak memory of the daemon and its file reader", peak[0], 500, "MB")
    report.add("  p99 lateness of sends meanwhile", lateness_p99(before, await daemon.metrics()), 250, "ms")
    await api.call("POST", f"{sending.path}/pause")


async def measure_audiences(report, api, account, scale):
    suppressed = [f"p{n * 7919 % 1_000_003}@c{n % 5000}.example.com" for n in range(round(10_000 * scale))]
    await api.post("/v1/suppressions/import", {"emails": suppressed, "domains": ["c7.example.com"]})
    trial = {"type": "contacts_attributes_in", "attributes": [{"plan": "trial"}, {"plan": "team"}]}
    not_ours = {"type": "contacts_email_domain_name_in", "domain_name_in": ["c1.example.com"], "not": True}
    audiences = {
        "everyone": {"criteria": {}},
        "a filter": {"criteria": {"min_score": 20}, "filter": {"or": [{"and": [trial, not_ours]}]}},
    }
    for name, audience in audiences.items():
        seconds, preview = await timed(api.post("/v1/sequences/preview-audience", {"audience": audience}))
        report.add(f"Preview of {name} ({preview['count']:,} eligible)", seconds, 1, "s")

    # Each domain has a five-thousandth of the million.
    domains = [f"c{n}.example.com" for n in range(100, 126)]
    condition = {"type": "contacts_email_domain_name_in", "domain_name_in": domains}
    campaign = await draft(
        api, [account], [email(delay_days=1)], audience={"filter": {"or": [{"and": [condition]}]}}
    )
    seconds, answer = await timed(campaign.do("launch"))
    report.add(f"Launch of {answer['enqueued']:,} among those contacts", seconds, 1, "s")


async def measure_refusals(report, api):
    files = {
        "a million rows and one": b"email\n" + b"a@example.com\n" * 1_000_001,
        "a workbook that unpacks to 1 GB": inflating_workbook(1024),
    }
    for name, file in files.items():
        seconds, answer = await timed(api.call("POST", IMPORT, file))
        assert answer.status == 413
        report.add(f"Refusal of {name}", seconds, 5, "s")


async def main(scale):
    report = Report()
    async with served() as daemon, smtp_server(Clock()) as smtp:
        api = await new_tenant(daemon, "large")
        account = await mailbox(api, smtp)
        await measure_imports(report, daemon, api, account, scale)
        await measure_audiences(report, api, account, scale)
        await measure_refusals(report, api)
    return report.misses


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1, help="share of the full number of rows")
    sys.exit(1 if anyio.run(main, parser.parse_args().scale) else 0)
