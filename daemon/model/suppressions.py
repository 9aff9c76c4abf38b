"""Addresses that must not be written to."""

from typing import Literal

from daemon.model.common import Input, Line, Stored

SuppressionReason = Literal["manual", "bounce", "unsubscribe", "complaint", "invalid"]
Channel = Literal["email", "sms", "whatsapp", "call"]


class NewSuppression(Input, kw_only=True):
    email: Line | None = None
    domain: Line | None = None
    phone: Line | None = None
    reason: SuppressionReason = "manual"
    channel: Channel | None = None
    """Without one, the person is not contacted on any channel."""


class Suppression(Stored, kw_only=True):
    email: str | None
    domain: str | None
    phone: str | None
    reason: SuppressionReason
    channel: Channel | None
