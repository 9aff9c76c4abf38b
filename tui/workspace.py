"""What all views of one tenant share."""

from dataclasses import dataclass
from datetime import datetime, tzinfo

from api.client import Client
from daemon.model.clock import Clock
from tui.feed import Feed
from tui.names import Names
from tui.text import relative


@dataclass
class Workspace:
    client: Client
    clock: Clock
    zone: tzinfo | None
    """In which times are shown. None is this machine's."""
    read_only: bool
    tenant_name: str | None = None
    """Known only to the admin key."""

    def __post_init__(self) -> None:
        self.feed = Feed(self.client)
        self.names = Names(self.client)

    @property
    def is_admin(self) -> bool:
        return self.tenant_name is not None

    def ago(self, moment: datetime | None) -> str:
        """Such as "3m ago" or "in 2h"."""
        return relative(moment, self.clock.now()) if moment else ""

    def local(self, moment: datetime) -> datetime:
        try:
            return moment.astimezone(self.zone)
        except (OverflowError, ValueError):  # A pause until the end of the year 9999.
            return moment

    def stamp(self, moment: datetime) -> str:
        """Such as "Mon 02 Mar 10:00", always as wide."""
        return f"{self.local(moment):%a %d %b %H:%M}"

    def when(self, moment: datetime | None) -> str:
        """Such as "Mon 2 Mar 10:00 CET (in 2h)"."""
        if moment is None:
            return ""
        local = self.local(moment)
        return f"{local:%a} {local.day} {local:%b %H:%M %Z} ({self.ago(moment)})"
