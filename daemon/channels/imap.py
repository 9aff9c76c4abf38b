"""A mailbox over IMAP. Commands run in a small shared pool of threads; waiting takes none."""

import asyncio
import imaplib
import re
import socket
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime
from typing import Any, TypeVar
from weakref import WeakValueDictionary

import anyio
from anyio.lowlevel import RunVar

from daemon.channels.base import Outlet
from daemon.channels.imap_client import Client
from daemon.channels.network import describe, tls_context
from daemon.channels.oauth import OAuthError, access_token

T = TypeVar("T")

INBOX = "INBOX"

_THREADS = 32
# So that a server which hangs cannot take them all.
_THREADS_PER_SERVER = 8
_CONNECT_SECONDS = 15
_SILENCE_SECONDS = 30
_COMMAND_SECONDS = 120
# A copy that the provider filed itself is among the last few.
_NEWEST_SENT = 100

# Exchange and older servers do not flag their folders.
_JUNK_NAMES = re.compile(
    r"junk(?:[ -]e-?mail| mail)?|spam|bulk(?: mail)?|spamverdacht|correo no deseado|courrier indésirable"
    r"|lixo eletr[ôó]nico"
)
_SENT_NAMES = re.compile(
    r"sent(?: items| mail| messages)?|gesendete?(?: elemente| objekte)?|(?:elementos |itens )?enviados"
    r"|(?:éléments |messages )?envoyés"
)
_FILING_HOSTS = re.compile(r"(?i)^smtp(?:-mail)?\.(?:gmail|googlemail|office365|outlook)\.com$")

_threads: RunVar[anyio.CapacityLimiter] = RunVar("imap_threads")
_shares: WeakValueDictionary[tuple[str, str | None, int | None], anyio.CapacityLimiter] = (
    WeakValueDictionary()
)


class ImapError(Exception):
    """The mailbox cannot be read. The message says why, in words for a user."""


class Refused(ImapError):
    """The server said no to one command, and the connection is still good."""


@dataclass(frozen=True)
class Folder:
    uid_validity: int
    #: No mail in it has a higher UID. None where the server does not say.
    last_uid: int | None


@dataclass(frozen=True)
class Envelope:
    uid: int
    arrived_at: datetime | None
    headers: bytes


class Mailbox:
    """One connection, used by one task at a time. Its methods raise `ImapError`."""

    def __init__(self, outlet: Outlet) -> None:
        assert outlet.account.imap
        self._outlet = outlet
        self._server = outlet.account.imap
        self._user = self._server.username or outlet.account.from_email or ""
        self._share = _shares.setdefault(
            (outlet.tenant_id, self._server.host, self._server.port),
            anyio.CapacityLimiter(_THREADS_PER_SERVER),
        )
        self._socket: socket.socket | None = None
        self._client: Any = None
        self._is_idling = False
        self._can_idle = False
        self.junk: list[str] = []
        self.sent: str | None = None

    @property
    def place(self) -> str:
        """Whose mailbox, and where. UIDs mean nothing in another."""
        return f"{self._user}@{self._server.host}:{self._server.port}"

    @property
    def provider_files_sent(self) -> bool:
        """Whether mail sent by SMTP turns up in Sent by itself, perhaps late or under another id."""
        account = self._outlet.account
        return bool(account.provider or _FILING_HOSTS.search((account.smtp and account.smtp.host) or ""))

    async def open(self) -> None:
        """Connect, log in and find the folders."""
        try:
            with anyio.fail_after(_CONNECT_SECONDS):
                connected = await self._outlet.network.connect(
                    self._server.host or "", self._server.port or 0
                )
                # TLS takes over the original, so this twin is what gets watched and shut down.
                self._socket = connected.dup()
        except OSError as error:
            raise self._error(describe(error)) from None
        await self._run(lambda: self._greet(connected))
        await self._log_in()
        self._can_idle = await self._run(lambda: bool(self._client.has_capability("IDLE")))
        await self.find_folders()

    def close(self) -> None:
        """Hang up. This also frees a thread that is waiting for the server."""
        if self._socket is not None:
            self._stop_watching()
            with suppress(OSError):
                self._socket.shutdown(socket.SHUT_RDWR)
            self._socket.close()
            self._socket = None
        if self._client is not None:
            with suppress(OSError):
                self._client.shutdown()

    async def find_folders(self) -> None:
        listed = await self._run(lambda: self._client.list_folders())
        self.junk = _folders_for(listed, b"\\junk", _JUNK_NAMES)
        self.sent = next(iter(_folders_for(listed, b"\\sent", _SENT_NAMES)), None)

    async def examine(self, folder: str) -> Folder:
        """Open a folder, read-only, for the calls that follow."""
        facts = await self._run(lambda: self._client.examine(folder))
        return Folder(facts.get(b"UIDVALIDITY", 0), facts[b"UIDNEXT"] - 1 if b"UIDNEXT" in facts else None)

    async def uids(self, after: int, since: date | None = None) -> list[int]:
        criteria = ["UID", f"{after + 1}:*", *(["SINCE", since] if since else [])]
        # "n:*" always matches the last mail, even one below n.
        return sorted(uid for uid in await self._run(lambda: self._client.search(criteria)) if uid > after)

    async def envelopes(self, uids: list[int]) -> list[Envelope]:
        """Without those that were deleted meanwhile, or that the server cannot hand over."""
        try:
            found = await self._run(lambda: self._client.fetch(uids, ["INTERNALDATE", "BODY.PEEK[HEADER]"]))
        except Refused:
            if len(uids) == 1:
                return []
            return [envelope for uid in uids for envelope in await self.envelopes([uid])]
        return [Envelope(uid, _arrival(found[uid]), _content(found[uid])) for uid in uids if uid in found]

    async def body(self, uid: int, limit: int) -> bytes:
        """The first `limit` bytes of a mail, headers included; empty if the server cannot hand it over."""
        try:
            found = await self._run(lambda: self._client.fetch([uid], [f"BODY.PEEK[]<0.{limit}>"]))
        except Refused:
            return b""
        return _content(found.get(uid, {}))

    async def file_in_sent(self, raw: bytes, message_id: str | None) -> None:
        """Keep a copy, unless the provider has filed one itself."""
        if self.sent is None:
            await self.find_folders()
        if self.sent is None:
            await self._run(lambda: self._client.create_folder("Sent"))
            self.sent = "Sent"
        folder = await self.examine(self.sent)
        newest = f"{max((folder.last_uid or 0) - _NEWEST_SENT, 1)}:*"
        criteria = ["UID", newest, "HEADER", "Message-ID", message_id]
        if not (
            message_id and folder.last_uid != 0 and await self._run(lambda: self._client.search(criteria))
        ):
            await self._run(lambda: self._client.append(self.sent, raw, [b"\\Seen"]))

    async def idle(self, on_news: Callable[[], None]) -> bool:
        """Have `on_news` called when the server speaks or hangs up, until the next command.

        False if the server has no IDLE, and must be polled.
        """
        if not self._can_idle:
            return False
        try:
            has_news = await self._run(lambda: self._client.begin_idle())
        except Refused:
            self._can_idle = False
            return False
        self._is_idling = True

        def heard() -> None:
            self._stop_watching()
            on_news()

        if has_news:
            on_news()
        elif self._socket is not None:
            asyncio.get_running_loop().add_reader(self._socket.fileno(), heard)
        return True

    def _stop_watching(self) -> None:
        if self._is_idling and self._socket is not None:
            asyncio.get_running_loop().remove_reader(self._socket.fileno())

    def _greet(self, connected: socket.socket) -> None:
        host, security = self._server.host or "", self._server.security
        tls = tls_context(self._server.ca_cert or self._outlet.account.ca_cert)
        try:
            connected.settimeout(_SILENCE_SECONDS)
            if security == "tls":
                connected = tls.wrap_socket(connected, server_hostname=host)
            self._client = Client(connected, host, _SILENCE_SECONDS)
            if security == "starttls":
                self._client.starttls(tls)
        except BaseException:
            connected.close()
            raise

    async def _log_in(self) -> None:
        try:
            if self._outlet.account.oauth:
                await self._log_in_with_token()
            elif self._client.needs_login:
                password = self._server.password or ""
                await self._run(lambda: self._client.log_in_with_password(self._user, password))
        except OAuthError as error:
            raise ImapError(str(error)) from None
        except Refused as error:
            raise ImapError(f"The login as {self._user} was refused. {error}") from None

    async def _log_in_with_token(self) -> None:
        token = await access_token(self._outlet)
        try:
            await self._run(lambda: self._client.log_in_with_token(self._user, token))
        except Refused:
            fresh = await access_token(self._outlet, refused=token)
            await self._run(lambda: self._client.log_in_with_token(self._user, fresh))

    async def _run(self, command: Callable[[], T]) -> T:
        self._stop_watching()
        was_idling, self._is_idling = self._is_idling, False

        def run() -> T:
            if was_idling:
                self._client.idle_done()
            return command()

        if _threads.get(None) is None:
            _threads.set(anyio.CapacityLimiter(_THREADS))
        try:
            async with self._share:
                with anyio.fail_after(_COMMAND_SECONDS):
                    return await anyio.to_thread.run_sync(run, abandon_on_cancel=True, limiter=_threads.get())
        except OSError as error:
            raise self._error(describe(error)) from None
        except Exception as error:  # imapclient raises all sorts on an answer that it cannot parse
            words = " ".join(str(error).split())[:300] or type(error).__name__
            if isinstance(error, imaplib.IMAP4.abort) or "[UNAVAILABLE]" in words:
                raise self._error(words) from None
            raise Refused(str(self._error(words))) from None

    def _error(self, words: str) -> ImapError:
        return ImapError(f"IMAP at {self._server.host}:{self._server.port}: {words.rstrip('.')}.")


def _folders_for(listed: list[Any], flag: bytes, names: re.Pattern[str]) -> list[str]:
    """Those with the flag first, then those with a usual name."""
    flagged, named = [], []
    for flags, delimiter, name in listed:
        flags = {one.lower() for one in flags}
        leaf = str(name).rpartition(delimiter.decode())[2] if delimiter else str(name)
        if flags & {b"\\noselect", b"\\nonexistent"}:
            continue
        if flag in flags:
            flagged.append(name)
        elif names.fullmatch(leaf.lower()):
            named.append(name)
    return flagged + sorted(named, key=len)


def _content(fetched: dict[bytes, Any]) -> bytes:
    contents = (value for key, value in fetched.items() if key.startswith(b"BODY["))
    return next((value for value in contents if isinstance(value, bytes)), b"")


def _arrival(fetched: dict[bytes, Any]) -> datetime | None:
    moment = fetched.get(b"INTERNALDATE")
    return moment.astimezone(UTC) if isinstance(moment, datetime) and 1970 < moment.year < 9000 else None
