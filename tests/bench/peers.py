"""What one would build instead: a Postgres job queue, and aiosmtplib on 20 reused connections.

Run by tests.bench.throughput, in a process of its own. It queues the jobs, prints a line, and starts
working when it reads one. It has no windows, limits or suppression list, and keeps no record of its mail.
"""

import asyncio
import html
import json
import sys
from email import policy
from email.message import EmailMessage
from email.utils import formatdate

import aiosmtplib
import asyncpg
import uvloop

from tests.bench.sink import HTML, SUBJECT, TEXT

CONNECTIONS = 20
SENDER = "sender@sender.example"
# A line length of 78 would make the standard library fold, and mangle, the unsubscribe URL.
POLICY = policy.SMTP.clone(max_line_length=998)


def parts(person):
    def filled(template, escape=str):
        for name in ("first_name", "company"):
            template = template.replace(f"{{{{ {name} }}}}", escape(person[name]))
        return template

    link = f"https://example.com/unsubscribe/{person['id']:064d}"
    headers = {
        "From": SENDER,
        "To": person["email"],
        "Subject": filled(SUBJECT),
        "Date": formatdate(),
        "Message-ID": f"<{person['id']}@sender.example>",
        "List-Unsubscribe": f"<{link}>",
        "List-Unsubscribe-Post": "List-Unsubscribe=One-Click",
    }
    return (
        headers,
        f"{filled(TEXT)}\nUnsubscribe: {link}",
        f'{filled(HTML, html.escape)}<a href="{link}">Unsubscribe</a>',
    )


def built(person):
    headers, text, page = parts(person)
    message = EmailMessage(POLICY)
    for name, value in headers.items():
        message[name] = value
    message.set_content(text)
    message.add_alternative(page, subtype="html")
    return message.as_bytes()


def joined(person):
    headers, text, page = parts(person)
    lines = [f"{name}: {value}" for name, value in headers.items()]
    lines += ["MIME-Version: 1.0", 'Content-Type: multipart/alternative; boundary="b"', ""]
    for kind, body in ("plain", text), ("html", page):
        lines += ["--b", f"Content-Type: text/{kind}; charset=utf-8", "", body.replace("\n", "\r\n")]
    return "\r\n".join([*lines, "--b--", ""]).encode()


async def sender(port, build):
    idle = asyncio.Queue()
    for _ in range(CONNECTIONS):
        client = aiosmtplib.SMTP(hostname="127.0.0.1", port=port, local_hostname="bench", start_tls=False)
        await client.connect()
        idle.put_nowait(client)

    async def send(person):
        client = await idle.get()
        try:
            await client.sendmail(SENDER, [person["email"]], build(person))
        finally:
            idle.put_nowait(client)

    return send


def await_start():
    print("ready", flush=True)
    sys.stdin.readline()


async def with_pgqueuer(url, people, send):
    from pgqueuer import AsyncpgPoolDriver, Queries, QueueManager

    queries = Queries(AsyncpgPoolDriver(await asyncpg.create_pool(url, min_size=4, max_size=4)))
    await queries.install()
    await queries.enqueue(
        ["send"] * len(people), [json.dumps(person).encode() for person in people], [0] * len(people)
    )
    manager = QueueManager(queries)

    @manager.entrypoint("send")
    async def work(job):
        await send(json.loads(job.payload))

    await_start()
    await manager.run(batch_size=100, max_concurrent_tasks=400)


async def with_procrastinate(url, people, send):
    import procrastinate

    app = procrastinate.App(connector=procrastinate.PsycopgConnector(conninfo=url, min_size=8, max_size=8))
    task = app.task(name="send")(send)
    async with app.open_async():
        await app.schema_manager.apply_schema_async()
        await task.batch_defer_async(*({"person": person} for person in people))
        await_start()
        await app.run_worker_async(concurrency=CONNECTIONS)


async def without_a_queue(url, people, send):
    waiting = iter(people)

    async def work():
        for person in waiting:
            await send(person)

    await_start()
    await asyncio.gather(*(work() for _ in range(CONNECTIONS)))


async def main(queue, build, url, port, count):
    people = [
        {"id": n, "email": f"p{n}@example.com", "first_name": f"P{n}", "company": f"Acme {n}"}
        for n in range(int(count))
    ]
    queues = {"pgqueuer": with_pgqueuer, "procrastinate": with_procrastinate, "none": without_a_queue}
    await queues[queue](url, people, await sender(int(port), {"built": built, "joined": joined}[build]))


if __name__ == "__main__":
    uvloop.run(main(*sys.argv[1:]))
