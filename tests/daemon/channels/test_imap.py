import asyncio
import base64
import ssl
from contextlib import asynccontextmanager, closing
from datetime import UTC, datetime

import anyio
import msgspec
import pytest
import trustme
from aiohttp import web
from aiohttp.test_utils import TestServer as HttpServer

from daemon.channels.base import Outlet
from daemon.channels.imap import INBOX, ImapError, Mailbox
from daemon.channels.network import Network
from daemon.model.accounts import Account
from tests.support.imap import imap_server
from tests.support.received import letter

SAM = "sam@seller.example"


@asynccontextmanager
async def opened(imap, allow=("127.0.0.0/8",), **fields):
    now = datetime.now(UTC)
    stored = {"id": "acc_1", "type": "email", "created_at": now, "updated_at": now, "health": {}}
    account = msgspec.convert(stored | {"from_email": SAM, "imap": imap} | fields, Account)
    async with Network(allow) as network:
        with closing(Mailbox(Outlet("ten_1", account, network, None, None))) as mailbox:
            await mailbox.open()
            yield mailbox


@asynccontextmanager
async def scripted(answer):
    """A server for what pymap cannot do. `answer` gives the reply to a line, with TAG for its tag."""

    async def serve(reader, writer):
        writer.write(b"* OK ready\r\n")
        tag = b""
        while line := await reader.readline():
            tag = line.split()[0] if b" " in line else tag
            reply = answer(line)
            if b"CAPABILITY" in line:
                reply = b"* CAPABILITY IMAP4rev1 IDLE AUTH=XOAUTH2\r\nTAG OK done"
            writer.write((reply or b"TAG OK done").replace(b"TAG", tag) + b"\r\n")
        writer.close()

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
        yield {"host": "127.0.0.1", "port": server.sockets[0].getsockname()[1], "security": "none"}


@pytest.mark.parametrize("security", ["tls", "starttls"])
async def test_certificates_are_verified_and_idle_hears_through_tls(security):
    authority = trustme.CA()
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(tls)
    async with imap_server(**{security: tls}) as server:
        settings = await server.add_user(SAM) | {"security": security}
        with pytest.raises(ImapError, match="certificate was not accepted"):
            async with opened(settings):
                pass
        async with opened(settings, ca_cert=authority.cert_pem.bytes().decode()) as mailbox:
            before = await mailbox.examine(INBOX)
            news = anyio.Event()
            assert await mailbox.idle(news.set)
            await server.deliver(SAM, letter("Over TLS"))
            await news.wait()
            (uid,) = await mailbox.uids(before.last_uid)
            assert b"Over TLS" in await mailbox.body(uid, 10_000)
            assert await mailbox.uids(uid) == []


async def test_a_loopback_server_needs_permission():
    async with imap_server() as server:
        with pytest.raises(ImapError, match="--allow-network"):
            async with opened(await server.add_user(SAM), allow=()):
                pass
        assert not server.heard


async def test_passwords():
    async with imap_server() as server:
        settings = await server.add_user(SAM, password='pä"ss wörd')
        async with opened(settings):
            pass
        with pytest.raises(ImapError, match=r"login as sam@seller\.example was refused") as refusal:
            async with opened(settings | {"password": "not-it"}):
                pass
        assert "not-it" not in str(refusal.value)


async def test_folders_are_found_by_name_and_sent_mail_is_filed_once():
    async with imap_server() as server:
        settings = await server.add_user(SAM, ["Junk Email", "Old/Spam", "Éléments envoyés", "Junkyard"])
        async with opened(settings) as mailbox:
            assert set(mailbox.junk) == {"Junk Email", "Old/Spam"}
            for _ in range(2):
                await mailbox.file_in_sent(letter(Message_ID="<one@seller.example>"), "<one@seller.example>")
        assert [flags for _, flags in await server.mails(SAM, "Éléments envoyés")] == [{b"\\Seen"}]


async def test_a_refused_token_is_renewed_after_googles_challenge():
    tokens = iter(["stale", "fresh"])

    async def token(request):
        return web.json_response({"access_token": next(tokens)})

    def answer(line):
        if b"AUTHENTICATE XOAUTH2" in line:
            return b"+ "
        if b" LIST " in line:
            return b'* LIST (\\Sent) "/" "[Gmail]/Outgoing"\r\nTAG OK done'
        if line == b"\r\n":
            return b"TAG NO Invalid credentials"
        if b" " not in line and base64.b64decode(line) != f"user={SAM}\1auth=Bearer fresh\1\1".encode():
            return b"+ " + base64.b64encode(b'{"status":"401"}')
        return None

    app = web.Application()
    app.router.add_post("/token", token)
    async with HttpServer(app) as service, scripted(answer) as imap:
        oauth = {"client_id": "c", "refresh_token": "r", "token_url": str(service.make_url("/token"))}
        async with opened(imap, oauth=oauth) as mailbox:
            assert mailbox.sent == "[Gmail]/Outgoing"
    assert next(tokens, None) is None


@pytest.mark.parametrize("greeting", [b"* 1 EXISTS\r\n+ idling", b"+ idling\r\n* 1 EXISTS"])
async def test_news_that_comes_with_the_start_of_idle_is_heard(greeting):
    async with scripted(lambda line: greeting if b" IDLE" in line else None) as imap, opened(imap) as mailbox:
        await mailbox.examine(INBOX)
        news = anyio.Event()
        await mailbox.idle(news.set)
        assert news.is_set()


async def test_a_mail_that_the_server_cannot_hand_over_does_not_hide_the_others():
    def answer(line):
        if b"FETCH 2 " in line:
            return b"* 2 FETCH (UID 2 BODY[HEADER] {4}\r\nX: y)\r\nTAG OK done"
        return b"TAG NO corrupt" if b"FETCH" in line else None

    async with scripted(answer) as imap, opened(imap) as mailbox:
        await mailbox.examine(INBOX)
        assert [(one.uid, one.headers) for one in await mailbox.envelopes([1, 2])] == [(2, b"X: y")]
