"""What holds on every screen: read-only, keys' powers, a lost connection, and text that stays text."""

import random
from contextlib import suppress

import anyio
import pytest
from anyio.abc import SocketAttribute

from tests.support.campaigns import draft, email, launched, mailbox, people
from tests.support.console import LARGE, SMALL, console
from tests.support.http import until
from tests.support.showcase import reply_to, showcase
from tui.widgets.pane import Pane

MARKUP = "[b]x[/i]"
CODES = "\x1b[2J\x1b]0;t\x07\x9b1m\u202e"


async def test_read_only_takes_away_every_change(daemon, api, smtp):
    campaign = await launched(api, [await mailbox(api, smtp)], [email(), email(delay_days=1)], people(2))
    await daemon.settle()
    await reply_to(api, (await campaign.messages())[0], "Hello?")
    async with console(daemon, read_only=True) as operator:
        assert "read-only" in operator.screen
        assert "Pause" not in operator.footer
        await operator.press("p", "3", "enter")
        assert "Hello?" in operator.screen
    assert (await campaign.get())["status"] == "running"
    assert not (await api.items("/v1/inbox"))[0]["is_read"]


def test_an_action_is_marked_as_a_change_unless_it_is_known_to_only_look():
    def kinds(base):
        return [base, *(kind for child in base.__subclasses__() for kind in kinds(child))]

    unmarked = {
        name.removeprefix("action_")
        for kind in kinds(Pane)
        for name, action in vars(kind).items()
        if name.startswith("action_") and not getattr(action, "changes", False)
    }
    looking = {
        "open",
        "person",
        "search",
        "subset",
        "clear",
        "turn",
        "scroll_detail",
        "next_step",
        "other_person",
    }
    assert unmarked == looking


@pytest.mark.slow
async def test_the_admin_switches_tenant_and_acts_there(daemon, api):
    await draft(api, [], name="Ours")
    theirs = api.using((await api.post("/v1/tenants", {"name": "acme"}))["api_key"])
    await draft(theirs, [], name="Theirs")
    async with console(daemon) as operator:
        await operator.press("9", "down", "enter")
        await operator.sees("tenant acme", "Theirs", "● live")
        assert "Ours" not in operator.screen
        await operator.press("7", "a")
        await operator.type("rival.example")
        await operator.press("enter")
    assert [len(await each.items("/v1/suppressions")) for each in (api, theirs)] == [0, 1]


@pytest.mark.slow
async def test_a_narrow_key_gets_reasons_and_no_tenants(daemon, api):
    key = await api.post("/v1/keys", {"name": "viewer", "scopes": ["sequences:read"]})
    async with console(daemon, key=key["api_key"]) as operator:
        assert "Nothing needs you." in operator.screen
        await operator.press("9")
        assert "No sequences yet." in operator.screen
        assert "tenant" not in operator.screen
        await operator.press("2")
        assert "settings:read" in operator.screen


@pytest.mark.slow
async def test_the_palette_offers_what_applies_and_the_mouse_works(daemon, api, smtp):
    campaign = await launched(api, [await mailbox(api, smtp)], [email(delay_days=1)])
    async with console(daemon) as operator:
        await operator.pilot.press("colon")
        await operator.sees("Pause  (p)")
        assert "Launch  (l)" not in operator.screen
        await operator.type("pause  (p")
        await operator.sees_no("Cancel  (x)")
        await operator.sees("Pause  (p)")
        await operator.pilot.press("enter")
        await operator.sees("r Resume")
        for label, heading in (("3 Inbox", "No replies yet."), ("4 Tasks", "No task is waiting.")):
            await operator.pilot.click(offset=(operator.screen.splitlines()[1].index(label), 1))
            await operator.sees(heading)
    assert (await campaign.get())["status"] == "paused"


class Cable:
    """Carries TCP to the test's daemon, and can be pulled out."""

    def __init__(self, port):
        self._port, self._is_in, self._connections = port, True, set()

    async def carry(self, near):
        async def pump(source, sink):
            with suppress(anyio.BrokenResourceError):
                async for chunk in source:
                    await sink.send(chunk)
            group.cancel_scope.cancel()

        async with (
            near,
            await anyio.connect_tcp("127.0.0.1", self._port) as far,
            anyio.create_task_group() as group,
        ):
            if self._is_in:
                self._connections.add(group.cancel_scope)
                group.start_soon(pump, near, far)
                group.start_soon(pump, far, near)

    def plug(self, is_in):
        self._is_in = is_in
        while self._connections:
            self._connections.pop().cancel()


async def test_a_lost_connection_is_shown_and_no_event_is_missed(daemon, api, smtp):
    campaign = await draft(api, [await mailbox(api, smtp)], None, people(2), name="Spring")
    cable = Cable(int(daemon.url.rpartition(":")[2]))
    async with (
        await anyio.create_tcp_listener(local_host="127.0.0.1") as near,
        anyio.create_task_group() as group,
    ):
        group.start_soon(near.serve, cable.carry)
        async with console(
            daemon, url=f"http://127.0.0.1:{near.extra(SocketAttribute.local_port)}"
        ) as operator:
            cable.plug(False)
            await operator.sees("Connection lost, retry", "offline")
            await operator.press("ctrl+r")
            assert "Spring" in operator.screen
            await campaign.do("launch")
            await daemon.run_for(seconds=5)

            cable.plug(True)
            await operator.sees("● live", "100%")
            await operator.sees_no("Connection lost")
            # It is live once the stream opens, and what was missed comes after that.
            heard, written = operator.app.workspace.feed.recent, await api.events()
            await until(lambda: len(heard) >= len(written))
            assert [event.id for event in heard] == [event["id"] for event in written]
        group.cancel_scope.cancel()


@pytest.mark.slow
async def test_markup_and_escape_codes_take_no_effect_on_any_screen(daemon, api, smtp):
    odd = MARKUP + CODES
    person = {"email": "p0@example.com", "first_name": odd, "variables": {"note": odd}}
    variants = [{"label": MARKUP}, {"label": "b"}]
    steps = [email(variants=variants), {"step_type": "manual_task", "instructions": "{{ note }}"}]
    account = await mailbox(api, smtp)
    campaign = await launched(
        api, [account], steps, [person], name=MARKUP, description=odd, finish_on_reply=False
    )
    await daemon.run_for(seconds=5)
    await reply_to(api, (await campaign.messages())[0], odd)
    tour = ["p", "x", "escape", "enter", "tab", "enter", "escape", "tab", "tab", "w", "escape", "tab", "tab"]
    tour += ["3", "enter", "escape", "a", "escape", "4", "d", "escape", "8"]
    async with console(daemon, LARGE, notifications=True) as operator:
        for key in tour:
            await operator.press(key)
            assert MARKUP in operator.screen
            assert not set(operator.screen) & set("\x1b\x07\x9b\u202e")


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
async def test_keys_faster_than_the_daemon_answers_break_nothing(daemon, smtp, seed):
    await showcase(daemon, smtp)
    rng = random.Random(seed)
    keys = [
        *"123456789lprxtivasdmunowbfyJ",
        "slash",
        "question_mark",
        "right_square_bracket",
        "end",
        "ctrl+r",
    ]
    keys += ["enter", "escape", "escape", "tab", "left", "down", "up"] * 4
    async with console(daemon, LARGE if seed % 2 else SMALL, notifications=True) as operator:
        for _ in range(300):
            operator.rattle([rng.choice(keys)])
            await anyio.sleep(rng.choice([0, 0, 0.001, 0.01, 0.1]))
            if rng.random() < 0.05:
                await daemon.run_for(seconds=30)
        await operator.settle()
        await operator.press(*["escape"] * 6, "1")
        await operator.sees("Paceline  Overview", "● live")
