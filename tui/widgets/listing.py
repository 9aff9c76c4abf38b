"""A list that holds one page at a time, so it costs the same at any length."""

from collections.abc import Sequence
from typing import ClassVar, Generic, Protocol, TypeVar

from rich.console import RenderableType
from rich.text import Text
from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Horizontal, Vertical
from textual.widgets import Input

from daemon.model.common import Page, PageQuery, page_of
from tui.text import ACCENT, BAD, MUTED, advice, dotted, line, prose
from tui.widgets.dialogs import Choose
from tui.widgets.keys import key
from tui.widgets.pane import Pane, Scroller
from tui.widgets.steady import Steady
from tui.widgets.table import Column, Table
from tui.workspace import Workspace

PAGE_SIZE = 50
_ROWS_FRAME = 4  # Two borders, the header and the filter.
_DETAIL_HEIGHT = 7
_SCAN_SIZE = 200
_SCAN_PAGES = 10


class Item(Protocol):
    @property
    def id(self) -> str: ...


T = TypeVar("T", bound=Item)


def slice_of(items: list[T], page: int, size: int) -> Page[T]:
    return page_of(items[(page - 1) * size : page * size], len(items), PageQuery(page=page, size=size))


class Listing(Pane, Generic[T]):
    COLUMNS: ClassVar[Sequence[Column]]
    EMPTY: ClassVar[tuple[str, str]]
    """What to say when there is nothing, and what to do about it."""
    SUBSETS: ClassVar[Sequence[str]] = ("all",)
    """What `f` chooses among. The first is shown at the start."""
    DAEMON_SEARCHES: ClassVar[bool] = False
    """Whether `fetch` applies `search`. If not, the newest items are read and searched here."""

    BINDINGS: ClassVar[list[BindingType]] = [
        key("slash", "search", "Filter", "Show only the rows that hold some text"),
        key("f", "subset", "Show", "Choose which kind of rows to show"),
        key("escape", "clear", "Clear", "Take the filter away"),
        key("right_square_bracket", "turn(1)", "Next page", "Show the next rows", show=False),
        key("left_square_bracket", "turn(-1)", "Previous page", "Show the rows before", show=False),
        Binding("shift+down,J", "scroll_detail(1)", show=False),
        Binding("shift+up,K", "scroll_detail(-1)", show=False),
    ]

    def __init__(self, workspace: Workspace, subset: str | None = None) -> None:
        super().__init__(workspace)
        self.add_class("listing")
        self.subset = subset or self.SUBSETS[0]
        self.search = ""
        self.items: dict[str, T] = {}
        self.table = Table(self.COLUMNS)
        self._field = Input(
            placeholder="Type to filter. Enter keeps it, Esc clears it.", compact=True, max_length=200
        )
        self._detail = Scroller(classes="frame detail", can_focus=False)
        self._page = 1
        self._pages = 0
        self._extent = ""
        self._land_on: int | None = None

    async def fetch(self, page: int, size: int) -> Page[T]:
        raise NotImplementedError

    async def enrich(self, items: list[T]) -> None:
        """Read whatever else the rows of this page show."""

    def cells(self, item: T) -> Sequence[Text]:
        raise NotImplementedError

    def detail(self, item: T) -> RenderableType:
        raise NotImplementedError

    def detail_title(self, item: T) -> str:
        raise NotImplementedError

    def searched_text(self, item: T) -> str:
        return " ".join(cell.plain for cell in self.cells(item))

    def beside_detail(self) -> ComposeResult:
        yield from ()

    @property
    def selected(self) -> T | None:
        """Nothing while other rows are on their way: a quick key must not act on those about to go."""
        return self.items.get(self.table.cursor_id or "") if self._land_on is None else None

    @property
    def is_at_top(self) -> bool:
        return self._page == 1 and self.table.cursor_row <= 0

    def chosen(self) -> T:
        assert self.selected is not None, "`offers` withholds such keys from an empty list"
        return self.selected

    def compose(self) -> ComposeResult:
        with Vertical(classes="frame rows"):
            yield self._field
            yield self.table
            yield Steady("Loading…", classes="empty")
        with Horizontal(classes="below"):
            with self._detail:
                yield Steady()
            yield from self.beside_detail()

    def take_focus(self) -> None:
        self.screen.set_focus(self.table)

    def offers(self, action: str) -> bool:
        match action:
            case "subset":
                return len(self.SUBSETS) > 1
            case "clear":
                return self._field.display or self.subset != self.SUBSETS[0]
            case "turn":
                return self._pages > 1
            case "open":
                return self.selected is not None and hasattr(self, "action_open")
        return super().offers(action)

    async def load(self) -> None:
        page, note = await self._read_page()
        if not page.items and self._page > 1:
            self._page = max(1, page.total_pages)
            page, note = await self._read_page()
        await self.enrich(page.items)
        self.items = {item.id: item for item in page.items}
        self._pages = page.total_pages
        first = (self._page - 1) * PAGE_SIZE
        part = f"{first + 1:,}–{first + len(page.items):,} of " if page.total_pages > 1 else ""
        self._extent = f"{part}{page.total_count:,}{note}"

    async def _read_page(self) -> tuple[Page[T], str]:
        if self.DAEMON_SEARCHES or not self.search:
            return await self.fetch(self._page, PAGE_SIZE), ""
        found: list[T] = []
        for number in range(1, _SCAN_PAGES + 1):
            page = await self.fetch(number, _SCAN_SIZE)
            found += (
                item for item in page.items if self.search.casefold() in self.searched_text(item).casefold()
            )
            if not page.has_more:
                break
        note = f" among the first {_SCAN_PAGES * _SCAN_SIZE:,}" if page.has_more else ""
        return slice_of(found, self._page, PAGE_SIZE), note

    def draw(self) -> None:
        frame = self.query_one(".rows")
        frame.border_title = dotted(
            Text(self.TITLE, f"bold {ACCENT}"),
            None if self.subset == "all" else self.subset,
            f"matching “{self.search}”" if self.search else None,
            Text(self._extent, MUTED),
        )
        self.table.show({id: self.cells(item) for id, item in self.items.items()})
        self.set_class(bool(self.items), "filled")
        frame.styles.height = self._height_of_rows() if self.items else "1fr"
        if not self.items:
            is_filtered = self.search or self.subset != self.SUBSETS[0]
            words = ("Nothing matches.", "Esc takes the filter away.") if is_filtered else self.EMPTY
            self.query_one(".empty", Steady).show(advice(*words))
        self._draw_detail()

    def _height_of_rows(self) -> int:
        """A short list leaves its room to the details."""
        room = self.size.height
        return max(room // 4, min(len(self.items) + _ROWS_FRAME, room - max(_DETAIL_HEIGHT, room // 3)))

    def draw_refusal(self, message: str) -> None:
        self.items = {}
        self.remove_class("filled")
        frame = self.query_one(".rows")
        frame.border_title, frame.styles.height = line(self.TITLE, f"bold {ACCENT}"), "1fr"
        self.query_one(".empty", Steady).show(prose(message, BAD))

    def _draw_detail(self) -> None:
        if not self.is_open:
            return
        item = self.selected
        if item is not None:
            self._detail.border_title = line(self.detail_title(item))
            self.query_one(".detail Steady", Steady).show(self.detail(item))
        for pane in self.query(Pane):
            pane.follow_cursor()

    def settle(self) -> None:
        if self._land_on is not None:
            self.table.move_cursor(row=max(0, min(self._land_on, len(self.items) - 1)))
            self._land_on = None
            self._draw_detail()

    def narrow(self, subset: str, search: str) -> None:
        self.subset, self.search, self._page, self._land_on = subset, search, 1, 0
        self.reload()

    def on_scroller_resized(self) -> None:
        self._draw_detail()

    def on_data_table_row_highlighted(self) -> None:
        self._draw_detail()
        self._detail.scroll_home(animate=False)
        self.refresh_bindings()

    async def on_data_table_row_selected(self) -> None:
        if self.offers("open"):
            await self.run_action("open")

    def on_table_overrun(self, overrun: Table.Overrun) -> None:
        self.action_turn(overrun.direction)

    def on_input_changed(self, typed: Input.Changed) -> None:
        if self._field.display and typed.value.strip() != self.search:
            self.search, self._page, self._land_on = typed.value.strip(), 1, 0
            self.reload_soon()

    def on_input_submitted(self, typed: Input.Submitted) -> None:
        typed.input.display = bool(typed.value.strip())
        self.take_focus()

    def action_search(self) -> None:
        field = self._field
        field.value, field.display = self.search, True
        self.screen.set_focus(field)

    def action_clear(self) -> None:
        field = self._field
        subset = self.subset if field.display else self.SUBSETS[0]
        field.value, field.display = "", False
        self.take_focus()
        self.narrow(subset, "")

    def action_subset(self) -> None:
        async def show(subset: str) -> None:
            self.narrow(subset, self.search)

        self.ask(Choose("Show", "", {subset: subset for subset in self.SUBSETS}, show))

    def action_turn(self, direction: int) -> None:
        if self._land_on is None and 1 <= self._page + direction <= self._pages:
            self._page += direction
            self._land_on = 0 if direction > 0 else PAGE_SIZE
            self.reload()

    def action_scroll_detail(self, direction: int) -> None:
        self._detail.scroll_relative(y=3 * direction, animate=False)
