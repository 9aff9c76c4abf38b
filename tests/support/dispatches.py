"""Dispatches and outlets made by hand, for testing what lies between a step and its server."""

from functools import cache

import msgspec
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import rsa

from daemon.channels.base import Outlet
from daemon.channels.email import EmailChannel
from daemon.compose.links import Links
from daemon.model.accounts import Account
from daemon.model.sending import Dispatch, Person
from daemon.model.sequences import SequenceFields
from daemon.model.steps import Step
from tests.support.clock import MONDAY
from tests.support.smtp import Received

LINKS = Links("https://go.example.com", b"k" * 32)
_STORED = {"created_at": MONDAY, "updated_at": MONDAY}


def account(**fields):
    usual = {"id": "acc_1", "type": "email", "from_email": "sam@acme.example", "health": {}}
    return msgspec.convert(usual | _STORED | fields, Account)


def dispatch(step=(), values=(), *, sequence=(), to="ada@example.com", variant=None, **person):
    step = {"id": "stp_1", "sequence_id": "seq_1", "position": 1, "step_type": "email"} | dict(step)
    sequence = {"name": "Test", "throttle": {"max_per_minute": 60}} | dict(sequence)
    usual = {"enrollment_id": "enr_1", "contact_id": "con_1", "email": to, "phone": None}
    return Dispatch(
        tenant_id="ten_1",
        message_id="msg_0123456789abcdef01234567",
        sequence_id="seq_1",
        sequence=msgspec.convert(sequence, SequenceFields),
        step=msgspec.convert(step | _STORED, Step),
        variant=variant,
        person=Person(**usual | person, values=dict(values)),
        at=MONDAY,
    )


def outlet(network=None, links=LINKS, keep_refresh_token=None, **fields):
    return Outlet("ten_1", account(**fields), network, links, keep_refresh_token)


def written(dispatch, links=LINKS, **account_fields):
    """The mail, as the standard library reads it."""
    mail = EmailChannel(outlet(links=links, **account_fields)).prepare(dispatch).payload
    return Received(mail.sender, mail.recipient, mail.data, MONDAY, None, [])


@cache
def dkim_key():
    key = rsa.generate_private_key(65537, 1024)
    form = serialization.Encoding.PEM, serialization.PrivateFormat.TraditionalOpenSSL
    return key.private_bytes(*form, serialization.NoEncryption()).decode()
