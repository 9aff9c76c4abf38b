"""The interface that every channel has. A new channel is one file that implements it."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

from daemon.model.accounts import Account
from daemon.model.sending import Dispatch, Outcome, Parcel

if TYPE_CHECKING:
    from daemon.channels.network import Network
    from daemon.compose.links import Links


class Connection(Protocol):
    """Carries one send at a time. Its methods report faults and do not raise them."""

    async def open(self) -> Outcome | None:
        """Get ready to deliver, or give the sender's fault. Called before every claim; cheap when open."""

    async def deliver(self, parcel: Parcel, may_go: Callable[[], bool]) -> Outcome:
        """Send. Ask `may_go` just before the point of no return, and give up as `temporary` on a no."""

    async def close(self) -> None: ...


class Channel(Protocol):
    """One send account's way out."""

    def prepare(self, dispatch: Dispatch) -> Parcel:
        """Render, without I/O. Raises `MissingVariable` or `Unwritable`."""

    def connection(self) -> Connection:
        """A new connection, not yet open."""


@dataclass(frozen=True)
class Outlet:
    """What a channel is made from."""

    tenant_id: str
    account: Account
    """With its secrets."""
    network: "Network"
    links: "Links"
    keep_refresh_token: Callable[[str], Awaitable[None]]
    """Stores a refresh token that the provider has rotated."""
