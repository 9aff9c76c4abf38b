"""What the local stand-ins for HTTP services share: a server on loopback, and scripted mishaps."""

from collections import deque
from contextlib import asynccontextmanager

import aiohttp
import anyio
from aiohttp import web


class StandIn:
    """A subclass answers in `serve`, and keeps what it has accepted."""

    def __init__(self):
        self.url = None
        self.headers = []
        """Of every request, refused or not."""
        self.connections = []
        self.before_answer = None
        """Awaited after a request has been served and before its answer leaves."""
        self._script = deque()

    @property
    def requests(self):
        return len(self.headers)

    def refuse_next(self, status, body=None, **headers):
        """Answer the next request with this, JSON or text, and accept nothing."""
        headers = {name.replace("_", "-"): str(value) for name, value in headers.items()}
        if isinstance(body, dict):
            self._script.append(web.json_response(body, status=status, headers=headers))
        else:
            self._script.append(web.Response(status=status, text=body, headers=headers))

    def cut_next(self):
        """Accept the next request, and drop the connection in place of an answer."""
        self._script.append("cut")

    def hang_next(self):
        """Accept the next request, and never answer."""
        self._script.append("hang")

    async def serve(self, request):
        raise NotImplementedError

    async def _handle(self, request):
        self.headers.append(request.headers)
        await request.read()
        mishap = self._script.popleft() if self._script else None
        if isinstance(mishap, web.Response):
            return mishap
        answer = await self.serve(request)
        if self.before_answer:
            await self.before_answer()
        if mishap == "cut":
            request.transport.abort()
        if mishap == "hang":
            await anyio.sleep_forever()
        return answer

    @asynccontextmanager
    async def running(self):
        stand_in = self

        class Server(web.Server):
            def connection_made(self, handler, transport):
                stand_in.connections.append(transport)
                super().connection_made(handler, transport)

        server = Server(self._handle, handler_cancellation=True, access_log=None)
        runner = web.ServerRunner(server, shutdown_timeout=0.01)
        await runner.setup()
        self._site = web.TCPSite(runner, "127.0.0.1", 0)
        await self._site.start()
        self.url = f"http://127.0.0.1:{runner.addresses[0][1]}"
        try:
            async with aiohttp.ClientSession() as self.session:
                yield self
        finally:
            await runner.cleanup()

    async def stop_listening(self):
        await self._site.stop()
