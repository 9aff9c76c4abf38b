"""Steering sequences and their people by keys, judged by what the API and the mail server then say."""

from tests.support.campaigns import draft, email, follow_up, launched, mailbox, people, throttle
from tests.support.console import console


async def test_a_sequence_from_import_to_cancel(daemon, api, smtp, tmp_path):
    campaign = await draft(
        api, [await mailbox(api, smtp)], name="Spring", throttle=throttle(jitter_seconds=0, holidays="US")
    )
    file = tmp_path / "people.csv"
    file.write_text("Email,First name\nann@example.com,Ann\nbo@example.com,Bo\nnobody,Cy\n")
    async with console(daemon) as operator:
        await operator.press("i")
        await operator.type(f"{file}x")
        await operator.press("enter")
        assert "Cannot read" in operator.screen
        await operator.press("backspace", "enter")
        assert "Enrolled 2 people" in operator.screen
        assert "Row 4" in operator.screen

        await operator.press("escape", "l")
        assert "2 people enrolled" in operator.screen
        assert "2, if nobody replies" in operator.screen
        assert (await campaign.get())["status"] == "draft"
        await operator.press("y")
        await daemon.settle()
        assert [mail.subject for mail in smtp.received] == ["Hello Ann"]

        await operator.press("escape", "t")
        await operator.type("600")
        await operator.press("enter")
        assert "max_per_minute" in operator.screen
        await operator.press("backspace", "backspace", "enter")
        stored = (await campaign.get())["throttle"]
        assert (stored["max_per_minute"], stored["holidays"]) == (6, "US")

        await operator.press("p")
        assert (await campaign.get())["status"] == "paused"
        assert "Resume" in operator.footer
        assert "Pause" not in operator.footer
        await operator.press("r", "x", "enter")
        assert (await campaign.get())["status"] == "running"
        await operator.press("y")
        assert (await campaign.get())["status"] == "canceled"


async def test_a_missing_variable_is_supplied_from_the_strip(daemon, api, smtp):
    await launched(api, [await mailbox(api, smtp)], [email("About {{ plan }}")])
    await daemon.settle()
    async with console(daemon) as operator:
        assert "1 missing a variable <v>" in operator.screen
        await operator.press("v", "v")
        await operator.type("Team")
        await operator.press("enter")
    await daemon.run_for(seconds=5)
    assert [mail.subject for mail in smtp.received] == ["About Team"]


async def test_people_are_paged_searched_paused_and_stopped(daemon, api, smtp):
    campaign = await launched(api, [await mailbox(api, smtp)], [email(delay_days=1)], people(120))
    async with console(daemon) as operator:
        await operator.press("enter", "tab", "end", "down")
        assert "51–100 of 120" in operator.screen
        await operator.search("P77@")
        await operator.press("p")
        assert (await campaign.enrollment("p77@example.com"))["status"] == "paused"
        # The key no longer applies to the person, and must not fall through to the sequence.
        await operator.press("p", "s", "down", "enter", "y")
    stopped = await campaign.enrollment("p77@example.com")
    assert (stopped["status"], stopped["stop_reason"]) == ("stopped", "win")
    assert (await campaign.statuses()).count("active") == 119
    assert (await campaign.get())["status"] == "running"


async def test_the_cursor_stays_on_its_sequence_when_rows_move(daemon, api, smtp):
    account = await mailbox(api, smtp)
    first = await launched(api, [account], [email(delay_days=1)], people(1, "a.example"))
    async with console(daemon) as operator:
        second = await launched(api, [account], [email(delay_days=1)], people(1, "b.example"), name="Newer")
        await operator.sees("Newer")
        await operator.press("p")
    assert [(await each.get())["status"] for each in (first, second)] == ["paused", "running"]


async def test_a_winner_is_declared_and_each_variant_previewed(daemon, api, smtp):
    steps = [email(ab_test_enabled=True, variant_b_subject="Other {{ first_name }}"), follow_up()]
    campaign = await draft(api, [await mailbox(api, smtp)], steps, people(2))
    async with console(daemon) as operator:
        await operator.press("enter", "left", "n", "o")
        assert "Other P1" in operator.screen
        await operator.press("left", "left", "w", "down", "enter", "y")
    assert (await campaign.get())["steps"][0]["winner"] == "b"


async def test_a_launch_from_an_audience_shows_who_is_left_out_and_why_it_is_refused(daemon, api):
    for person in people(3):
        await api.post("/v1/contacts", person)
    await api.post("/v1/suppressions", {"email": "p0@example.com"})
    campaign = await draft(api, [], audience={"criteria": {}})
    refusal = (await api.call("POST", f"{campaign.path}/launch")).error["message"]
    async with console(daemon) as operator:
        await operator.press("l", "y")
        assert "2 people" in operator.screen
        assert "1 suppressed" in operator.screen
        assert refusal[:40] in operator.screen
