"""Fixtures for the HTTP channels, and short ways to use one, with the daemon or without."""

import pytest

from daemon.channels.network import Network
from daemon.compose.links import Links
from tests.support.campaigns import launched
from tests.support.dispatches import dispatch, outlet
from tests.support.gateway import Gateway
from tests.support.llm import Llm
from tests.support.meta import Meta
from tests.support.twilio import Twilio

PHONE = "+14155550123"
MESSAGE_ID = dispatch().message_id
ADA = {"email": "ada@example.com", "phone": PHONE, "first_name": "Ada"}


@pytest.fixture
async def twilio():
    async with Twilio().running() as server:
        yield server


@pytest.fixture
async def meta():
    async with Meta().running() as server:
        yield server


@pytest.fixture
async def gateway():
    async with Gateway().running() as server:
        yield server


@pytest.fixture
async def llm():
    async with Llm().running() as server:
        yield server


def outlet_for(fields, public_url="https://paceline.example", allow=("127.0.0.0/8",)):
    return outlet(Network(allow), Links(public_url, b"key"), from_email=None, **fields)


def dispatch_of(step, **values):
    return dispatch(step, {"first_name": "Ada"} | values, phone=PHONE)


async def send(channel, step, may_go=lambda: True, **values):
    """As the account's actor does it."""
    parcel, connection = channel.prepare(dispatch_of(step, **values)), channel.connection()
    try:
        return await connection.open() or await connection.deliver(parcel, may_go)
    finally:
        await connection.close()


async def launch(api, accounts, steps, people=(ADA,), **settings):
    return await launched(api, accounts, steps, list(people), **settings)


async def statuses(api, collection):
    return [one["status"] for one in await api.items(f"/v1/{collection}")]


async def suppressed(api):
    return [(one["phone"], one["channel"], one["reason"]) for one in await api.items("/v1/suppressions")]
