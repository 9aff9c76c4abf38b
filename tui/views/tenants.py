"""For the admin key: the tenants, and the daemons that hold them."""

from dataclasses import dataclass
from typing import ClassVar

from msgspec.structs import asdict
from rich.console import RenderableType
from rich.text import Text
from textual.binding import BindingType
from textual.message import Message

from daemon.model.common import Page, PageQuery
from daemon.model.events import Event
from daemon.model.tenants import NodeView, Tenant
from tui.text import ACCENT, MUTED, WARN, dotted, facts, figure, line, state, words
from tui.widgets.keys import key
from tui.widgets.listing import Listing, slice_of
from tui.widgets.table import Column


def _limit(amount: int | None) -> Text:
    return Text("none", MUTED) if amount is None else Text(f"{amount:,}")


class Tenants(Listing[Tenant]):
    TITLE = "Tenants"
    ABOUT = "Each tenant has its own contacts, mailboxes and sequences. One node at a time sends for it."
    EMPTY = ("No tenants.", "Make one with `paceline tenant create NAME`.")
    COLUMNS = (
        Column("Tenant", 20, grow=1),
        Column("Node", 18, grow=1),
        Column("Audience", 9, justify="right"),
        Column("A minute", 9, justify="right"),
        Column("Quota", 10, justify="right"),
    )
    BINDINGS: ClassVar[list[BindingType]] = [key("enter", "open", "Switch", "Look at this tenant")]
    _holders: dict[str, str]

    @dataclass
    class Chosen(Message):
        tenant: Tenant

    def concerns(self, event: Event) -> bool:
        return False

    async def fetch(self, page: int, size: int) -> Page[Tenant]:
        nodes = (await self.client.nodes()).items
        self._holders = {tenant.id: node.name for node in nodes if node.is_alive for tenant in node.tenants}
        return await self.client.tenants(PageQuery(page=page, size=size, sort_order="asc"))

    def cells(self, item: Tenant) -> list[Text]:
        limits, holder = item.limits, self._holders.get(item.id)
        return [
            Text.assemble(
                ("● " if item.name == self.workspace.tenant_name else "  ", ACCENT), line(item.name)
            ),
            line(holder) if holder else Text("not held", WARN),
            *map(_limit, (limits.max_audience, limits.max_per_minute, limits.monthly_quota)),
        ]

    def detail(self, item: Tenant) -> RenderableType:
        limits = ((words(name).capitalize(), _limit(amount)) for name, amount in asdict(item.limits).items())
        return facts([("Id", item.id), *limits])

    def detail_title(self, item: Tenant) -> str:
        return item.name

    def action_open(self) -> None:
        self.app.post_message(self.Chosen(self.chosen()))


class Nodes(Listing[NodeView]):
    TITLE = "Nodes"
    ABOUT = (
        "The daemons on this database. They share the tenants, and take over those of one that falls silent."
    )
    EMPTY = ("No daemon has reported in.", "")
    QUIET_TICKS = 3
    COLUMNS = (
        Column("Node", 22, grow=1),
        Column("State", 6),
        Column("Tenants", 7, justify="right"),
        Column("Holds", 30, grow=3),
    )

    def concerns(self, event: Event) -> bool:
        return False

    async def fetch(self, page: int, size: int) -> Page[NodeView]:
        return slice_of((await self.client.nodes()).items, page, size)

    def cells(self, item: NodeView) -> list[Text]:
        held = dotted(*(tenant.name for tenant in item.tenants))
        return [
            line(item.name),
            state("alive" if item.is_alive else "silent"),
            figure(len(item.tenants)),
            held,
        ]

    def detail(self, item: NodeView) -> RenderableType:
        return facts(
            [
                ("Id", item.id),
                ("Last seen", None if item.is_alive else self.workspace.when(item.seen_at)),
                ("Holds", dotted(*(tenant.name for tenant in item.tenants))),
            ]
        )

    def detail_title(self, item: NodeView) -> str:
        return item.name
