"""The footer: the keys that apply just now, as many as fit."""

from typing import Any

from rich.style import Style
from rich.text import Text
from textual.binding import ActiveBinding, Binding
from textual.screen import Screen

from tui.text import ACCENT
from tui.widgets.steady import Steady

# These work everywhere, so they come last and are the first to go when room is short.
_GENERAL = ("clear", "search", "subset", "turn_tab(1)", "go_back", "command_palette", "quit", "help")


def key(keys: str, action: str, label: str, explanation: str, *, show: bool = True) -> Binding:
    """The footer shows the label; help and the palette show the explanation too."""
    return Binding(keys, action, label, tooltip=explanation, show=show, id=action)


def commands(screen: Screen[Any]) -> list[ActiveBinding]:
    """The console's own keys that apply, those of the view first."""
    ours = (
        active
        for active in screen.active_bindings.values()
        if active.enabled and active.binding.id is not None
    )
    return sorted(ours, key=_rank)


def _rank(active: ActiveBinding) -> tuple[bool, int]:
    binding = active.binding
    general = _GENERAL.index(binding.action) + 1 if binding.action in _GENERAL else 0
    return not binding.show, -1 if binding.key == "enter" else general


def clickable(text: Text, action: str) -> Text:
    text.stylize(Style.from_meta({"@click": action}))
    return text


class Keys(Steady):
    def on_mount(self) -> None:
        self.screen.bindings_updated_signal.subscribe(self, lambda _: self.draw())

    def on_resize(self) -> None:
        self.draw()

    def draw(self) -> None:
        hints = [
            clickable(
                Text.assemble(
                    (self.app.get_key_display(binding), f"bold {ACCENT}"), " ", binding.description
                ),
                f"press('{binding.key}')",
            )
            for _, binding, _, _ in commands(self.screen)
            if binding.show
        ]
        while len(hints) > 1 and sum(len(hint) + 2 for hint in hints) - 2 > self.content_size.width:
            del hints[-2]  # The last one is help, which lists the rest.
        self.show(Text("  ").join(hints))

    def action_press(self, key: str) -> None:
        self.app.simulate_key(key)
