"""Holds the mail server's log against the promises, and against what the daemons recorded."""

from bisect import bisect_left
from collections import Counter, defaultdict

from tests.chaos.rig import LEASE_SECONDS
from tests.chaos.traffic import CONNECTIONS, DAILY_LIMIT, MAILBOX_LIMIT, SLOW_PER_MINUTE, STEPS

PAUSE_WAITS = 10


async def judge(rig, relay, traffic):
    """Gives some figures, and the cases of each promise that was broken."""
    received = relay.received
    copies = Counter((mail.to, mail.subject) for mail in received)
    messages = await rig.sql("SELECT recipient, subject, status, header_id FROM messages")
    statuses = dict(
        await rig.sql("SELECT email, e.status FROM enrollments e JOIN contacts c ON c.id = contact_id")
    )
    claimed = dict(await rig.sql("SELECT header_id, max(claimed_at) FROM witness GROUP BY 1"))
    doubts = await rig.sql(
        """SELECT e.send_account_id, e.reason LIKE 'The daemon stopped%' AS by_crash, m.epoch
           FROM events e JOIN messages m ON m.id = e.message_id WHERE e.type = 'step.in_doubt'"""
    )
    crash_doubts = Counter((account, epoch) for account, by_crash, epoch in doubts if by_crash)
    other_doubts = len(doubts) - crash_doubts.total()
    recorded = {(message["recipient"], message["subject"]): message["status"] for message in messages}

    broken = {
        "sent twice": [mail for mail, count in copies.items() if count > 1],
        "silently lost": [
            (address, step, statuses.get(address))
            for address in traffic.planned
            for step in STEPS
            if (address, step) not in copies
            and recorded.get((address, step)) not in ("failed", "in_doubt")
            and not _has_ended_visibly(address, statuses.get(address), traffic)
        ],
        "left unfinished": [item for item in statuses.items() if item[1] == "active"]
        + [item for item in recorded.items() if item[1] == "sending"],
        "recorded as sent, never received": [
            mail
            for mail, status in recorded.items()
            if status in ("sent", "delivered") and mail not in copies
        ],
        "received, yet recorded as not sent": [
            mail for mail in copies if recorded.get(mail) not in ("sent", "delivered", "in_doubt")
        ],
        "more than one in doubt per connection and crash": [
            item for item in crash_doubts.items() if item[1] > CONNECTIONS
        ],
        "in doubt without a crash or a cut": [other_doubts] if other_doubts > relay.cuts["dot"] else [],
        "started after a no": [
            (mail.to, mail.subject)
            for mail in received
            if mail.to in traffic.noes and claimed.get(mail.header_id, mail.began) > traffic.noes[mail.to]
        ],
        "sent during a pause": _during_pauses(received, claimed, traffic),
        "over a limit": _over_limits(received),
        "taken over late": [seconds for seconds in rig.takeovers if seconds > LEASE_SECONDS + 5],
        "an actor crashed": [
            line for each in rig.daemons for line in each.log.splitlines() if "crashed" in line
        ],
    }
    figures = Counter(
        {
            "mails received": len(received),
            "replies, opt-outs and stops": len(traffic.noes),
            "pauses": sum(len(team.pauses) for team in traffic.teams),
            "SMTP connections cut": sum(relay.cuts.values()),
            "put in doubt by a crash": crash_doubts.total(),
            "put in doubt by a cut": other_doubts,
            f"slowest takeover in ms, with a lease of {LEASE_SECONDS} s": round(
                1000 * max(rig.takeovers, default=0)
            ),
        }
    )
    return figures, {kind: cases for kind, cases in broken.items() if cases}


def _has_ended_visibly(address, status, traffic):
    """Someone may only have been stopped if the run said no to them, or canceled their sequence."""
    if status in ("replied", "unsubscribed", "stopped"):
        return address in traffic.noes or "@main." not in address
    return status in ("failed", "in_doubt")


def _during_pauses(received, claimed, traffic):
    found = []
    for team in traffic.teams:
        own = [mail for mail in received if mail.to.endswith(f"@main.{team.name}.example")]
        for asked, answered, ended in team.pauses:
            has_waited = answered - asked < PAUSE_WAITS
            found += [
                (mail.to, mail.subject)
                for mail in own
                if answered < claimed.get(mail.header_id, mail.began) < ended
                or (has_waited and answered < mail.ended < ended)
            ]
    return found


def _over_limits(received):
    by_sequence = defaultdict(list)
    for mail in received:
        by_sequence[mail.to.partition("@")[2]].append(mail.began)
    found = []
    for domain, times in by_sequence.items():
        times.sort()
        in_a_minute = max(bisect_left(times, start + 60) - index for index, start in enumerate(times))
        used, limit = {
            "slow": (in_a_minute, SLOW_PER_MINUTE),
            "daily": (len(times), DAILY_LIMIT),
            "capped": (len(times), MAILBOX_LIMIT),
            "main": (in_a_minute, 2400),
        }[domain.partition(".")[0]]
        if used > limit:
            found.append((domain, used, limit))
    return found
