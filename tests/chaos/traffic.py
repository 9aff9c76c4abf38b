"""What users do during a run: enroll people, and say no to them in every way while mail is going out."""

import itertools
import re
import time
from dataclasses import dataclass, field
from datetime import UTC, datetime

import anyio

from tests.support.campaigns import email, throttle
from tests.support.daemon import NO_LIMITS
from tests.support.http import until

STEPS = ("one", "two")
CONNECTIONS = 2
# The limits that the slow sequences, and the capped mailbox, are held to.
SLOW_PER_MINUTE, DAILY_LIMIT, MAILBOX_LIMIT = 6, 25, 20

# Postgres's own note of when each claim was made, on the clock that the run uses too.
_WITNESS = (
    "CREATE TABLE witness (header_id text, claimed_at float)",
    """CREATE FUNCTION witness() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
       INSERT INTO witness VALUES (new.header_id, extract(epoch FROM clock_timestamp())); RETURN NULL; END $$""",
    "CREATE TRIGGER witness AFTER INSERT ON messages FOR EACH ROW EXECUTE FUNCTION witness()",
)


@dataclass
class Team:
    """One tenant."""

    name: str
    accounts: dict = field(default_factory=dict)
    """Ids by address."""
    pauses: list = field(default_factory=list)
    """When each pause of its main sequence was asked for, was answered, and was ended."""


class Traffic:
    def __init__(self, rig, relay, chance):
        self.rig, self.relay, self._chance = rig, relay, chance
        self.teams = [Team(name) for name in "abcd"]
        self.planned, self.noes = set(), {}
        self.is_over = False
        self._numbers = itertools.count()

    async def _call(self, team, method, path, body=None, **query):
        answer = await self.rig.call(team and team.name, method, path, body, **query)
        assert answer.status in (200, 201), f"{method} {path}: {answer.body}"
        return answer.json

    async def set_up(self):
        for statement in _WITNESS:
            await self.rig.sql(statement)
        # A zone in which it is early morning, so that no jump of the clock reaches another day.
        zone = f"Etc/GMT{(datetime.now(UTC).hour - 2 + 11) % 24 - 11:+d}"
        for team, policy in zip(self.teams, itertools.cycle(["hold", "assume_sent"]), strict=False):
            await self._call(None, "POST", "/v1/tenants", {"name": team.name, "limits": NO_LIMITS})
            pool = [await self._mailbox(team, f"box{number}", None) for number in range(3)]
            capped = await self._mailbox(team, "capped", MAILBOX_LIMIT)
            for name, accounts, per_minute, daily_limit in (
                ("main", pool, 2400, None),
                ("slow", pool, SLOW_PER_MINUTE, None),
                ("daily", pool, 30, DAILY_LIMIT),
                ("capped", [capped], 30, None),
            ):
                sequence = {
                    "name": name,
                    "custom_id": name,
                    "throttle": throttle(max_per_minute=per_minute, timezone=zone),
                    "steps": [
                        email(step, body_text="Hello", delay_seconds=n) for n, step in enumerate(STEPS)
                    ],
                    "send_account_ids": accounts,
                    "daily_send_limit": daily_limit,
                    "in_doubt_policy": policy,
                    "wait_for_new_contacts": True,
                }
                await self._call(team, "POST", "/v1/sequences", sequence)
                await self._call(team, "POST", f"/v1/sequences/{name}/launch")
                if name != "main":
                    await self._enroll(team, name, 60)

    async def _mailbox(self, team, name, limit):
        account = {
            "type": "email",
            "from_email": f"{name}@{team.name}.sender.example",
            "smtp": self.relay.server.settings(),
            "inbound": "external",
            "daily_limit": limit,
            "min_gap_seconds": 0,
            "max_connections": CONNECTIONS,
        }
        team.accounts[account["from_email"]] = (await self._call(team, "POST", "/v1/send-accounts", account))[
            "id"
        ]
        return team.accounts[account["from_email"]]

    async def _enroll(self, team, sequence, count):
        addresses = [f"p{next(self._numbers)}@{sequence}.{team.name}.example" for _ in range(count)]
        await self._call(
            team, "POST", f"/v1/sequences/{sequence}/enroll", {"contacts": [{"email": a} for a in addresses]}
        )
        self.planned.update(addresses)

    async def feed(self, mails):
        """Enroll people for about that many mails, and return once they are flowing."""
        received = self.relay.received

        async def has_caught_up():
            query = """SELECT count(*) FROM enrollments e JOIN sequences s ON s.id = e.sequence_id
                       WHERE s.name = 'main' AND e.status = 'active' AND e.hold IS NULL"""
            await anyio.sleep(0.05)
            return (await self.rig.sql(query))[0][0] < 3 * mails

        await until(has_caught_up, seconds=300)
        for team in self.teams:
            await self._enroll(team, "main", -(-mails // len(STEPS) // len(self.teams)))
        flowing = len(received) + self._chance.randint(1, mails // 4)
        await until(lambda: len(received) >= flowing, seconds=300)

    async def say_no_at_random(self):
        """Mostly to someone whose follow-up is about to go, so that the two race."""
        while not self.is_over:
            await anyio.sleep(self._chance.uniform(0.02, 0.2))
            due = time.time() - 1
            firsts = [
                mail
                for mail in self.relay.received[-300:]
                if mail.subject == STEPS[0] and mail.to not in self.noes
            ]
            if self._chance.random() < 0.08:
                await self._pause(self._chance.choice(self.teams))
            elif firsts:
                await self._say_no(min(firsts, key=lambda mail: abs(mail.ended - due)))

    async def _pause(self, team):
        asked = time.time()
        answer = await self.rig.call(team.name, "POST", "/v1/sequences/main/pause")
        answered = time.time()
        await anyio.sleep(self._chance.uniform(0.05, 0.4))
        # A 400 means that an earlier try went through, unanswered; that one may not have waited.
        team.pauses.append((asked if answer.status == 200 else 0, answered, time.time()))
        await self.rig.call(team.name, "POST", "/v1/sequences/main/resume")

    async def _say_no(self, mail):
        team = next(team for team in self.teams if mail.sender in team.accounts)
        match self._chance.choice(["reply", "one-click", "suppress", "stop"]):
            case "reply":
                reply = (
                    f"From: {mail.to}\r\nTo: {mail.sender}\r\nSubject: Re: {mail.subject}\r\n"
                    f"Message-ID: <reply-{mail.to}>\r\nIn-Reply-To: {mail.header_id}\r\n\r\nNot for us, thanks.\r\n"
                )
                await self._call(
                    team, "POST", f"/v1/send-accounts/{team.accounts[mail.sender]}/inbound", reply.encode()
                )
            case "one-click":
                path = re.search(rb"<http://[^/]+(/p/[^>]+)>", mail.raw)[1].decode()
                form = {"Content-Type": "application/x-www-form-urlencoded"}
                answer = await self.rig.call(None, "POST", path, b"List-Unsubscribe=One-Click", headers=form)
                assert answer.status == 200, answer.body
            case "suppress":
                await self._call(team, "POST", "/v1/suppressions", {"email": mail.to})
            case "stop":
                [enrollment] = (await self._call(team, "GET", "/v1/enrollments", address=mail.to))["items"]
                await self.rig.call(
                    team.name, "POST", f"/v1/enrollments/{enrollment['id']}/stop", {"reason": "lose"}
                )
        self.noes[mail.to] = time.time()

    async def run_out(self):
        """With no fault left and nobody's help, the main sequences must finish. Retries are hurried along."""
        for team in self.teams:
            for name in ("slow", "daily", "capped"):
                await self.rig.call(team.name, "POST", f"/v1/sequences/{name}/cancel")
        unfinished = """SELECT 1 FROM enrollments WHERE status = 'active'
                        UNION ALL SELECT 1 FROM messages WHERE status = 'sending' LIMIT 1"""
        for _ in range(60):
            before = len(self.relay.received)
            await anyio.sleep(1.5)
            if not await self.rig.sql(unfinished):
                return
            if len(self.relay.received) == before:
                self.rig.set_clock(600)
