"""imapclient, fitted to a socket that the network guard has opened and that the event loop can watch.

Everything here blocks, and runs in a thread.
"""

import imaplib
import socket
import ssl

from imapclient import IMAPClient

_LONGEST_ANSWER = 32 * 1024 * 1024


class _Wire(imaplib.IMAP4):
    """Keeps its own read buffer: news that is already in a buffer would never show on the socket."""

    def __init__(self, connected: socket.socket, host: str) -> None:
        self._source = connected
        self._unread = bytearray()
        super().__init__(host)

    def _create_socket(self, timeout: float | None) -> socket.socket:
        return self._source

    @property
    def has_unread(self) -> bool:
        return bool(self._unread or (isinstance(self.sock, ssl.SSLSocket) and self.sock.pending()))

    def read(self, size: int) -> bytes:
        while len(self._unread) < size:
            self._receive()
        data = bytes(self._unread[:size])
        del self._unread[:size]
        return data

    def readline(self) -> bytes:
        if self.sock is not self._source:
            # What came in the clear before STARTTLS must not pass for the server's words after it.
            self._source, self._unread = self.sock, bytearray()
        searched = 0
        while (end := self._unread.find(b"\n", searched)) < 0:
            searched = len(self._unread)
            self._receive()
        return self.read(end + 1)

    def _receive(self) -> None:
        data = self.sock.recv(65536)
        if not data:
            raise self.abort("the connection was closed")
        if len(self._unread) > _LONGEST_ANSWER:
            raise self.abort("its answer is too long")
        self._unread += data


class Client(IMAPClient):  # type: ignore[misc]
    def __init__(self, connected: socket.socket, host: str, timeout: float) -> None:
        self._connected = connected
        super().__init__(host, ssl=False, timeout=timeout)
        self._imap.debug = 0  # its trace would hold tokens and mail
        self.normalise_times = False

    def _create_IMAP4(self) -> _Wire:
        return _Wire(self._connected, self.host)

    @property
    def needs_login(self) -> bool:
        return bool(self._imap.state == "NONAUTH")

    def log_in_with_password(self, user: str, password: str) -> None:
        # LOGIN can carry only printable ASCII.
        if (user + password).isascii() and (user + password).isprintable():
            self.login(user, password)
        else:
            self.plain_login(user, password)

    def log_in_with_token(self, user: str, token: str) -> None:
        # Google answers a bad token with a challenge, and says no only after an empty line.
        answers = iter([f"user={user}\x01auth=Bearer {token}\x01\x01".encode()])
        self._imap.authenticate("XOAUTH2", lambda challenge: next(answers, b""))

    def examine(self, folder: str) -> dict[bytes, int]:
        """Open a folder read-only, so that no flag can change."""
        facts: dict[bytes, int] = self.select_folder(folder, readonly=True)
        self._imap.untagged_responses.pop("EXISTS", None)
        return facts

    def begin_idle(self) -> bool:
        """Start IDLE, and say whether there is news already.

        imapclient's own takes news that comes before the server's go-ahead for an error.
        """
        wire = self._imap
        self._idle_tag = wire._command("IDLE")
        while wire._get_response() is not None:
            if wire.tagged_commands[self._idle_tag]:
                raise wire.error("IDLE was refused")
        return bool("EXISTS" in wire.untagged_responses or wire.has_unread)
