"""Sends through crashes and failovers, then checks the promises against what the mail server logged.

python -m tests.chaos [--short] [--seed N] [--claim-after-send]
"""

import argparse
import random
import sys
from collections import Counter

import anyio
import structlog

from tests.chaos.faults import EMBEDDED_FAULTS, FAULTS, inject
from tests.chaos.relay import faulty_relay
from tests.chaos.rig import cluster_rig, embedded_rig
from tests.chaos.traffic import Traffic
from tests.chaos.verdict import judge


async def run(name, make_rig, faults, mails, chance, claims_late):
    """Gives the broken promises, by kind."""
    order = [fault for fault, times in faults.items() for _ in range(times)]
    chance.shuffle(order)
    async with faulty_relay(chance) as relay, make_rig(chance, claims_late) as rig:
        traffic = Traffic(rig, relay, chance)
        await traffic.set_up()
        async with anyio.create_task_group() as group:
            group.start_soon(traffic.say_no_at_random)
            for done, fault in enumerate(order):
                print(f"{len(relay.received):>7} mails, next: {fault}", file=sys.stderr, flush=True)
                await traffic.feed(max(40, (mails - len(relay.received)) // (len(order) - done)))
                await inject(fault, rig, relay, chance)
            while len(relay.received) < mails:
                await traffic.feed(200)
            traffic.is_over = True
        relay.behave()
        await traffic.run_out()
        figures, broken = await judge(rig, relay, traffic)

    print(f"\n{name}")
    for label, value in (Counter(order) | figures).items():
        print(f"  {label:<58}{value:>8}")
    for kind, cases in broken.items():
        print(f"  BROKEN {kind}: {len(cases)}, such as {cases[:3]}")
    return broken


async def main(options):
    chance = random.Random(options.seed)
    print(f"seed {options.seed}", flush=True)
    size = 0 if options.short else 1
    runs = [("Two daemons, a primary and a synchronous standby", cluster_rig, FAULTS, (1500, 17_000))]
    if options.claim_after_send:
        runs = [
            (
                "Two daemons that claim after they send",
                cluster_rig,
                {"kill -9 as a mail arrives": (6, 30)},
                (300, 3000),
            )
        ]
    else:
        runs.append(("One daemon on its embedded database", embedded_rig, EMBEDDED_FAULTS, (300, 3000)))
    broken = {}
    for name, rig, faults, mails in runs:
        times = {fault: counts[size] for fault, counts in faults.items()}
        broken |= await run(name, rig, times, mails[size], chance, options.claim_after_send)
    print("\nA promise was broken." if broken else "\nEvery promise held.")
    return 1 if broken else 0


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--short", action="store_true", help="each fault once or a few times")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument(
        "--claim-after-send", action="store_true", help="break the daemon, to see the check fail"
    )
    structlog.configure(logger_factory=structlog.ReturnLoggerFactory())
    sys.exit(anyio.run(main, parser.parse_args(), backend_options={"use_uvloop": True}))
