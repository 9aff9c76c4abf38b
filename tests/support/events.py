"""Writing events without a campaign, and reading the stream as a script would."""

import json
from contextlib import asynccontextmanager

import anyio


async def emit(daemon, *types, **columns):
    async with daemon.context.change(daemon.caller) as tx:
        for type in types:
            tx.emit(type, **columns)


class Stream:
    def __init__(self, response):
        self.response = response

    async def frame(self):
        """The next block of lines, or "" at the end."""
        with anyio.fail_after(30):
            return (await self.response.content.readuntil(b"\n\n")).decode()

    async def take(self, count):
        events = []
        while len(events) < count:
            frame = await self.frame()
            assert frame, f"the stream ended after {len(events)} events"
            if not frame.startswith(":"):
                fields = dict(line.split(": ", 1) for line in frame.strip().split("\n"))
                events.append(json.loads(fields["data"]))
                assert (fields["id"], fields["event"]) == (events[-1]["id"], events[-1]["type"])
        return events

    async def rest(self):
        with anyio.fail_after(30):
            return await self.response.read()


@asynccontextmanager
async def event_stream(api, last_event_id=None, **query):
    headers = {"Authorization": f"Bearer {api.key}"}
    if last_event_id:
        headers["Last-Event-ID"] = last_event_id
    async with api.session.get(f"{api.url}/v1/events/stream", params=query, headers=headers) as response:
        assert (response.status, response.content_type) == (200, "text/event-stream")
        yield Stream(response)
