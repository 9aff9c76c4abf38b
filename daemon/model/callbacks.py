"""What providers and gateways tell us after a send, in one form for all of them."""

from datetime import datetime
from typing import Annotated, Literal

from msgspec import Meta, Struct

from daemon.model.accounts import Account
from daemon.model.common import Input, Values
from daemon.model.sending import Outcome

TextChannel = Literal["sms", "whatsapp"]
Consent = Literal["stop", "start"]
# An outcome says why the message has failed.
State = Literal["sent", "delivered", "read"] | Outcome
# Any other status ends a call.
_CALL_STAGES = (None, "queued", "initiated", "ringing", "in-progress")


def callback_url(public_url: str | None, tenant_id: str, account: Account) -> str | None:
    """Where the account's provider is to post. The provider's signature is what guards it."""
    if public_url is None or account.type not in ("twilio", "whatsapp"):
        return None
    return f"{public_url.rstrip('/')}/p/{account.type}/{tenant_id}/{account.id}"


class CallResult(Input, kw_only=True):
    status: Annotated[str, Meta(min_length=1, max_length=50)]
    answered_by: Annotated[str, Meta(max_length=50)] | None = None
    duration: Annotated[int, Meta(ge=0, le=1_000_000)] | None = None
    """In seconds."""


class Status(Struct, kw_only=True):
    """How far a message has got."""

    message_id: str | None
    """Ours, carried there and back, since a callback can overtake the answer that gives us theirs."""
    provider_id: str | None
    state: State
    result: Values | None = None


def merged_result(known: Values, news: Values) -> Values:
    """Both together, whichever was sent first: a call that has ended does not ring again."""
    older, newer = sorted((known, news), key=_progress)
    return newer | older | {name: value for name, value in newer.items() if value is not None}


def _progress(result: Values) -> int:
    status = result.get("status")
    return _CALL_STAGES.index(status) if status in _CALL_STAGES else len(_CALL_STAGES)


class Correspondent(Struct, kw_only=True):
    """Whom a text is from."""

    channel: TextChannel
    phones: list[str]
    """In E.164: the number as the provider gave it, then other spellings that a contact may have."""
    user_id: str | None = None
    """WhatsApp's name for someone who hides their number."""


class Text(Struct, kw_only=True):
    """A person's message. It may be a keyword such as STOP."""

    provider_id: str
    sender: Correspondent
    words: str
    in_reply_to: str | None = None
    """The provider's id of the message that it quotes."""
    consent: Consent | None = None
    """Set where it is a keyword that opts out, or back in."""
    at: datetime | None = None


class Preference(Struct, kw_only=True):
    """An opt-out or opt-in made in the app's settings, without writing to us."""

    sender: Correspondent
    consent: Consent
    at: datetime | None


Notice = Status | Text | Preference


class MessageEvent(Input, kw_only=True):
    """What a gateway, or the user's own receiver of callbacks, reports about a message."""

    type: Literal["delivered", "failed", "replied", "unsubscribed"]
    text: Annotated[str, Meta(max_length=100_000)] | None = None
    """The person's words, or why it failed."""
    result: CallResult | None = None
