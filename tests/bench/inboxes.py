"""What watched mailboxes cost the real daemon while nothing arrives. They connect over TLS, to pymap."""

import argparse
import resource
import ssl
import sys
import time

import anyio
import psutil
import trustme

from cli.demo.imap import ImapServer
from tests.support.http import until
from tests.support.process import served

MAILBOXES = 500
MOST_MEGABYTES = 100
MOST_CPU_PERCENT = 3
# Longer than the slowest heartbeat, so that every mailbox pays for at least one.
IDLE_SECONDS = 160


async def measure(count, seconds):
    authority = trustme.CA()
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(tls)
    async with ImapServer().running(tls) as imap, served() as daemon:
        process = psutil.Process(daemon.pid)
        memory_before = process.memory_info().rss
        for number in range(count):
            address = f"sender{number}@sender.example"
            account = {
                "type": "email",
                "from_email": address,
                "smtp": {"host": "127.0.0.1", "port": imap.port, "security": "tls"},  # never used
                "imap": await imap.add_user(address) | {"security": "tls"},
                "ca_cert": authority.cert_pem.bytes().decode(),
            }
            await daemon.api.post("/v1/send-accounts", account)

        async def all_are_read():
            await anyio.sleep(2)
            return all(account["inbox_read_at"] for account in await daemon.api.items("/v1/send-accounts"))

        await until(all_are_read, seconds=300)
        await anyio.sleep(3)
        began, cpu_before = time.monotonic(), sum(process.cpu_times()[:2])
        await anyio.sleep(seconds)
        cpu_percent = 100 * (sum(process.cpu_times()[:2]) - cpu_before) / (time.monotonic() - began)
        megabytes = (process.memory_info().rss - memory_before) / 1e6
        assert await all_are_read(), "some mailboxes lost their connection"
        return megabytes, cpu_percent, process.num_threads()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--scale", type=float, default=1, help="the share of the mailboxes and of the idle time"
    )
    scale = parser.parse_args().scale
    count = max(round(MAILBOXES * scale), 1)
    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    megabytes, cpu_percent, threads = anyio.run(measure, count, max(IDLE_SECONDS * scale, 5))
    print(f"{count} watched mailboxes, {threads} threads")
    print(f"memory added: {megabytes:.1f} MB (target: under {MOST_MEGABYTES})")
    print(f"CPU when idle: {cpu_percent:.2f}% of a core (target: under {MOST_CPU_PERCENT})")
    return int(megabytes >= MOST_MEGABYTES or cpu_percent >= MOST_CPU_PERCENT)


if __name__ == "__main__":
    sys.exit(main())
