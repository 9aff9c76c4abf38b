"""The demo's real IMAP server, with ways to look inside it and to make it misbehave."""

from pymap.backend.dict import Config
from pymap.backend.dict.mailbox import MailboxSet
from pysasl.hashing import Cleartext

from cli.demo.imap import ImapServer


class _WithoutIdle(Config):
    @property
    def login_capability(self):
        return [one for one in super().login_capability if one != b"IDLE"]


class _AnyScript(Cleartext):
    def verify(self, secret, hash):
        return secret == hash


class ObservedImapServer(ImapServer):
    def __init__(self, clock, idle, starttls):
        super().__init__(Config if idle else _WithoutIdle, starttls)
        self._config.hash_context = _AnyScript()
        self._clock = clock
        self.is_down = False
        self.heard = bytearray()
        """All that clients have said."""

    async def deliver(self, user, raw, folder="INBOX", *, seen=False, at=None):
        await super().deliver(user, raw, folder, seen=seen, at=at or (self._clock and self._clock.now()))

    async def mails(self, user, folder="INBOX"):
        """Each mail's bytes and flags."""
        stored = (await self.folder(user, folder))._messages.values()
        return [(bytes(one._content), {bytes(flag) for flag in one.permanent_flags}) for one in stored]

    async def rebuild_inbox(self, user):
        """An empty inbox with a new UIDVALIDITY, as after a migration."""
        inbox = await MailboxSet().get_mailbox("INBOX")
        inbox._uid_validity, inbox._max_uid = (await self.folder(user)).uid_validity + 1, 0
        self._config.set_cache[user][0]._inbox = inbox
        self.hang_up()

    async def set_last_uid(self, user, uid):
        (await self.folder(user))._max_uid = uid

    async def _serve(self, reader, writer):
        if self.is_down:
            writer.close()
            return
        feed = reader.feed_data
        reader.feed_data = lambda data: (self.heard.extend(data), feed(data))
        await super()._serve(reader, writer)


def imap_server(clock=None, *, idle=True, tls=None, starttls=None):
    """Use with `async with`. `tls` and `starttls` take a server's SSL context."""
    return ObservedImapServer(clock, idle, starttls).running(tls)
