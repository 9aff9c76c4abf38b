"""People go through every kind of step in one sequence, and leave it by different doors."""

import pytest
from selectolax.lexbor import LexborHTMLParser

from tests.support.http import until
from tests.support.process import served
from tests.support.providers import launch

NAMES = ("ada", "bob", "cy", "dee", "eve")
PHONES = {name: f"+1415555030{n}" for n, name in enumerate(NAMES) if name != "eve"}


async def test_email_a_branch_sms_whatsapp_a_call_and_a_linkedin_task(
    daemon, api, smtp, twilio, meta, gateway
):
    mailbox = {
        "type": "email",
        "from_email": "sam@acme.example",
        "smtp": smtp.settings(),
        "inbound": "external",
    }
    accounts = [
        await api.post("/v1/send-accounts", fields)
        for fields in (mailbox, twilio.account(), meta.account(), gateway.account())
    ]
    _, number, whatsapp, tool = accounts
    hello = {"name": "hello", "language": "en_US", "body": [{"type": "text", "text": "{{first_name}}"}]}
    later = {"delay_days": 1}
    steps = [
        {
            "step_type": "email",
            "custom_id": "intro",
            "subject": "Hello",
            "body_html": "<p>Hi {{first_name}}</p>",
        },
        {"step_type": "email", "body_text": "Thanks for reading", "condition_type": "opened"} | later,
        {"step_type": "sms", "message": "Seen our mail, {{first_name}}?", "condition_type": "not_opened"},
        {"step_type": "whatsapp", "template": hello} | later,
        {"step_type": "call", "say": "Hello {{first_name}}"} | later,
        {"step_type": "linkedin_connect", "instructions": "Connect with {{first_name}}"} | later,
        {"step_type": "linkedin_message", "message": "Thanks, {{first_name}}", "send_account_id": tool["id"]},
    ]
    for branch in steps[1:3]:
        branch["condition_step_id"] = "intro"
    people = [
        {"email": f"{name}@{name}.example", "first_name": name, "phone": PHONES.get(name)}
        | {"linkedin_url": f"https://www.linkedin.com/in/{name}"}
        for name in NAMES
    ]
    sequence = await launch(api, accounts[:3], steps, people, track_opens=True)

    def phones(*names):
        return [PHONES[name] for name in names]

    await daemon.run_for(hours=1)
    assert len(smtp.received) == 5
    await open_mail(api, next(mail for mail in smtp.received if mail.to == "ada@ada.example"))

    await daemon.run_for(days=1)
    assert [(mail.to, mail.subject) for mail in smtp.received[5:]] == [("ada@ada.example", "Re: Hello")]
    assert sorted(text["To"] for text in twilio.texts) == phones("bob", "cy", "dee")
    await twilio.incoming(number["callback_url"], PHONES["bob"], "STOP")

    await daemon.run_for(days=1)
    assert sorted(message["to"] for message in meta.messages) == phones("ada", "cy", "dee")
    await meta.incoming(whatsapp["callback_url"], PHONES["cy"], "Sounds good, call me")

    await daemon.run_for(days=1)
    assert sorted(call["To"] for call in twilio.calls) == phones("ada", "dee")
    await twilio.report(twilio.calls[0], "completed", AnsweredBy="human", CallDuration="31")

    await daemon.run_for(days=3)
    tasks = {task["contact_name"]: task for task in await api.items("/v1/tasks", status="open")}
    assert (sorted(tasks), gateway.steps) == (["ada", "dee", "eve"], [])
    await twilio.incoming(number["callback_url"], PHONES["dee"], "Not interested")
    assert (await api.get(f"/v1/tasks/{tasks['dee']['id']}"))["status"] == "skipped"
    await api.post(f"/v1/tasks/{tasks['ada']['id']}/complete")
    await api.post(f"/v1/tasks/{tasks['eve']['id']}/skip")

    await daemon.run_for(hours=1)
    assert sorted(step["content"]["message"] for step in gateway.steps) == ["Thanks, ada", "Thanks, eve"]
    ends = {
        one["contact_email"].partition("@")[0]: one["status"] for one in await api.items("/v1/enrollments")
    }
    assert ends == {
        "ada": "completed",
        "bob": "unsubscribed",
        "cy": "replied",
        "dee": "replied",
        "eve": "completed",
    }
    assert (await sequence.get())["status"] == "completed"
    analytics = await api.get(f"{sequence.path}/analytics")
    assert [step["sent"] for step in analytics["steps"]] == [5, 1, 3, 3, 2, 0, 2]
    assert (analytics["rollup"]["replied"], analytics["rollup"]["unsubscribed"]) == (2, 1)


async def open_mail(api, mail):
    pixel = LexborHTMLParser(mail.html).css_first("img").attributes["src"]
    reader = {"User-Agent": "Mozilla/5.0 (X11; Linux x86_64; rv:140.0) Gecko/20100101 Thunderbird/140.0"}
    assert (await api.using(None).call("GET", pixel, headers=reader)).status == 200


@pytest.mark.slow
async def test_killed_during_an_sms_behind_a_proxy(twilio):
    """The real process: one text, in doubt until Twilio's callback, which is signed for the public URL."""
    public = "https://go.example.com/paceline"
    async with served(env={"PACELINE_PUBLIC_URL": public}) as daemon:
        twilio.proxy = lambda url: url.replace(public, daemon.url)
        twilio.hang_next()
        number = await daemon.api.post("/v1/send-accounts", twilio.account())
        assert number["callback_url"].startswith(f"{public}/p/")
        await launch(daemon.api, [number], [{"step_type": "sms", "message": words} for words in ("1", "2")])
        await until(lambda: twilio.texts)
        await daemon.kill()
        await daemon.start()
        await until(lambda: daemon.api.items("/v1/messages", status="in_doubt"))
        await twilio.report(twilio.texts[0], "delivered")
        await until(lambda: daemon.api.items("/v1/enrollments", status="completed"))
        assert [text["Body"] for text in twilio.texts] == ["1", "2"]
        assert await daemon.stop() == 0
        assert "Traceback" not in daemon.log
        assert "Unclosed" not in daemon.log
