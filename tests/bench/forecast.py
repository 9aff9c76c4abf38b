"""A forecast for 5,000 people and 5 steps on the real daemon: `python -m tests.bench.forecast`."""

import argparse
import sys
import time

import anyio

from tests.bench.report import Report
from tests.support.campaigns import OFFICE, draft, email, mailboxes, people, throttle
from tests.support.process import served
from tests.support.smtp import smtp_server

ZONES = ["America/Los_Angeles", "America/New_York", "Europe/London", "Europe/Berlin", "Asia/Tokyo"]


async def main(count):
    report = Report()
    async with served() as daemon, smtp_server() as smtp:
        api = daemon.api
        accounts = await mailboxes(api, smtp, 10, daily_limit=50, min_gap_seconds=60)
        steps = [email(delay_days=days) for days in (0, 2, 3, 4, 7)]
        contacts = [person | {"timezone": ZONES[n % 5]} for n, person in enumerate(people(count))]
        for name, follows_contacts in ("one zone", False), ("each in their own of 5 zones", True):
            hours = throttle(OFFICE, use_contact_timezone=follows_contacts, jitter_seconds=300)
            campaign = await draft(api, accounts, steps, contacts, throttle=hours)
            began = time.perf_counter()
            forecast = await api.get(f"{campaign.path}/forecast", detail=True)
            assert forecast["total_sends"] == 5 * count
            report.add(
                f"{count:,} people, 5 steps, 10 mailboxes, {name}", time.perf_counter() - began, 2, "s"
            )
    return report.misses


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1, help="share of the 5,000 people")
    sys.exit(1 if anyio.run(main, round(5000 * parser.parse_args().scale)) else 0)
