"""A table that fits its columns to the terminal and keeps its cursor on the same item as rows change."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal

from rich.text import Text
from textual.binding import Binding, BindingType
from textual.coordinate import Coordinate
from textual.message import Message
from textual.widgets import DataTable

_GAP = 2
_FRAME = 3  # A table spans the terminal, but for two borders and a scrollbar.


@dataclass(frozen=True)
class Column:
    title: str
    width: int
    grow: int = 0
    """Its share of the width that is left over."""
    justify: Literal["left", "right"] = "left"
    wide: bool = False
    """Shown only where there is room for all such columns."""


class Table(DataTable[Text], inherit_bindings=False):
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("up,k", "step(-1)", show=False),
        Binding("down,j", "step(1)", show=False),
        Binding("pageup", "page_up", show=False),
        Binding("pagedown", "page_down", show=False),
        Binding("home,g", "scroll_top", show=False),
        Binding("end,G", "scroll_bottom", show=False),
    ]

    @dataclass
    class Overrun(Message):
        """The cursor was moved past the first or last row."""

        direction: int

    def __init__(self, columns: Sequence[Column]) -> None:
        super().__init__(cursor_type="row", cursor_foreground_priority="renderable")
        self._all_columns = columns
        self._widths: dict[int, int] = {}
        self._ids: list[str] = []

    @property
    def cursor_id(self) -> str | None:
        return self._ids[self.cursor_row] if 0 <= self.cursor_row < len(self._ids) else None

    def action_step(self, direction: int) -> None:
        if 0 <= self.cursor_row + direction < self.row_count:
            self.move_cursor(row=self.cursor_row + direction)
        else:
            self.post_message(self.Overrun(direction))

    def width_of(self, title: str) -> int:
        """For cells that are drawn to their column's width."""
        return next(width for index, width in self._fit().items() if self._all_columns[index].title == title)

    def show(self, rows: Mapping[str, Sequence[Text]]) -> None:
        """Show the cells of each id."""
        widths = self._fit()
        fitted = {
            id: [self._cell(cells[index], index, width) for index, width in widths.items()]
            for id, cells in rows.items()
        }
        if widths == self._widths and list(rows) == self._ids:
            for row, cells in enumerate(fitted.values()):
                for column, (old, new) in enumerate(zip(self.get_row_at(row), cells, strict=True)):
                    if old != new or old.style != new.style:
                        self.update_cell_at(Coordinate(row, column), new)
            return

        was_on, was_at, scrolled = self.cursor_id, self.cursor_row, self.scroll_y
        self._widths, self._ids = widths, list(rows)
        self.clear(columns=True)
        for index, width in widths.items():
            self.add_column(self._cell(Text(self._all_columns[index].title), index, width), width=width)
        self.add_rows(fitted.values())
        self.scroll_target_y = self.scroll_y = scrolled
        self.move_cursor(
            row=self._ids.index(was_on) if was_on and was_on in rows else max(0, min(was_at, len(rows) - 1))
        )

    def _fit(self) -> dict[int, int]:
        room = self.app.size.width - _FRAME
        has_room = sum(column.width + _GAP for column in self._all_columns) <= room
        shown = {
            index: column for index, column in enumerate(self._all_columns) if has_room or not column.wide
        }
        spare = room - sum(column.width + _GAP for column in shown.values())
        shares = sum(column.grow for column in shown.values()) or 1
        return {
            index: max(4, column.width + spare * column.grow // shares) for index, column in shown.items()
        }

    def _cell(self, text: Text, index: int, width: int) -> Text:
        cell = text.copy()
        cell.truncate(width, overflow="ellipsis")
        cell.justify = self._all_columns[index].justify
        return cell
