"""A real IMAP server on a free loopback port: pymap, in memory, on the running event loop."""

import asyncio
from argparse import Namespace
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress
from datetime import UTC, datetime
from secrets import token_urlsafe
from ssl import SSLContext
from typing import Any, Self

from proxyprotocol.sock import SocketInfoLocal
from pymap.backend.dict import Config, Login
from pymap.backend.dict.filter import FilterSet
from pymap.backend.dict.mailbox import MailboxData, MailboxSet
from pymap.imap import IMAPServer
from pymap.parsing.message import AppendMessage
from pymap.parsing.specials.flag import Seen
from pymap.user import UserMetadata
from pysasl.hashing import Cleartext


class ImapServer:
    def __init__(self, config_type: type[Config] = Config, starttls: SSLContext | None = None) -> None:
        self._config = config_type(
            Namespace(proxy_protocol=None),
            host=None,
            port=0,
            demo_data=False,
            demo_user="",
            demo_password="",
            hash_context=Cleartext(),
            invalid_user_sleep=0,
            ssl_context=starttls,
            tls_enabled=starttls is not None,
        )
        self._login = Login(self._config)
        self._writers: set[asyncio.StreamWriter] = set()
        self.port = 0

    @asynccontextmanager
    async def running(self, tls: SSLContext | None = None) -> AsyncIterator[Self]:
        listener = await asyncio.start_server(self._serve, "127.0.0.1", 0, ssl=tls, backlog=1024)
        self.port = listener.sockets[0].getsockname()[1]
        try:
            yield self
        finally:
            listener.close()
            self.hang_up()

    async def add_user(
        self, user: str, folders: Sequence[str] = ("Junk", "Sent"), password: str | None = None
    ) -> dict[str, Any]:
        """Gives the `imap` settings of a send account."""
        password = password or token_urlsafe()
        self._login.users_dict[user] = UserMetadata(self._config, user, password=password)
        mailboxes = MailboxSet()
        self._config.set_cache[user] = (mailboxes, FilterSet())
        for folder in folders:
            await mailboxes.add_mailbox(folder)
        where = {"host": "127.0.0.1", "port": self.port, "security": "none"}
        return where | {"username": user, "password": password}

    async def folder(self, user: str, name: str = "INBOX") -> MailboxData:
        return await self._config.set_cache[user][0].get_mailbox(name)

    async def deliver(
        self, user: str, raw: bytes, folder: str = "INBOX", *, seen: bool = False, at: datetime | None = None
    ) -> None:
        raw = raw.replace(b"\r\n", b"\n").replace(b"\n", b"\r\n")
        mail = AppendMessage(raw, at or datetime.now(UTC), frozenset([Seen] if seen else []))
        await (await self.folder(user, folder)).append(mail)

    def hang_up(self) -> None:
        for writer in self._writers:
            writer.transport.abort()

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._writers.add(writer)
        try:
            # uvloop raises RuntimeError on a write to a client that has gone.
            with suppress(OSError, EOFError, RuntimeError):
                await IMAPServer(self._login, self._config)(reader, writer, SocketInfoLocal(writer))
        finally:
            self._writers.discard(writer)
            writer.close()
