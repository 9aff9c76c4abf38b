"""Stands between the daemons and one Postgres, and can lose the answer to a commit."""

import asyncio
from contextlib import asynccontextmanager, suppress

# What the request that commits looks like on the wire.
COMMITS = {"claim": b'"recipient"', "record": b'"next_step_id"', "change": b"COMMIT\0"}


class Proxy:
    def __init__(self, socket_path):
        self.port = self.lost = 0
        self.lose_answer_to = None
        self.is_refusing = False
        self._socket_path, self._open = socket_path, set()

    def cut(self):
        """For good, as if the server's machine had gone."""
        self.is_refusing = True
        for writer in self._open:
            writer.transport.abort()

    async def serve(self, client_in, client_out):
        is_doomed = False

        async def requests(server_out):
            nonlocal is_doomed
            while data := await client_in.read(1 << 18):
                if self.lose_answer_to is not None and COMMITS[self.lose_answer_to] in data:
                    is_doomed, self.lose_answer_to = True, None
                server_out.write(data)

        async def answers(server_in):
            while (data := await server_in.read(1 << 18)) and not is_doomed:
                client_out.write(data)

        writers, pumps = [client_out], []
        with suppress(OSError):
            if not self.is_refusing:
                server_in, server_out = await asyncio.open_unix_connection(self._socket_path)
                writers.append(server_out)
                self._open.update(writers)
                pumps = [asyncio.create_task(requests(server_out)), asyncio.create_task(answers(server_in))]
                await asyncio.wait(pumps, return_when=asyncio.FIRST_COMPLETED)
        for pump in pumps:
            pump.cancel()
        await asyncio.gather(*pumps, return_exceptions=True)
        for writer in writers:
            writer.close()
            self._open.discard(writer)


@asynccontextmanager
async def proxy_to(socket_path):
    proxy = Proxy(socket_path)
    listener = await asyncio.start_server(proxy.serve, "127.0.0.1", 0)
    proxy.port = listener.sockets[0].getsockname()[1]
    try:
        yield proxy
    finally:
        listener.close()
        proxy.cut()
