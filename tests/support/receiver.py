"""A webhook endpoint on loopback."""

import json
from contextlib import asynccontextmanager

import anyio
from aiohttp import web
from aiohttp.test_utils import TestServer


class Receiver:
    def __init__(self):
        self.url = None
        self.calls = []
        """Each call's headers and body."""
        self.status = 204
        self.headers = {}
        self.may_answer = anyio.Event()

    @property
    def events(self):
        return [json.loads(body) for _, body in self.calls]

    async def receive(self, request):
        self.calls.append((dict(request.headers), await request.read()))
        await self.may_answer.wait()
        return web.Response(status=self.status, headers=self.headers)


@asynccontextmanager
async def webhook_receiver(hangs=False):
    receiver = Receiver()
    if not hangs:
        receiver.may_answer.set()
    app = web.Application()
    app.router.add_post("/hook", receiver.receive)
    async with TestServer(app) as server:
        receiver.url = str(server.make_url("/hook"))
        try:
            yield receiver
        finally:
            receiver.may_answer.set()
