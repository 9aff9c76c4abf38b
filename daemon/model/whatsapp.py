"""The parameters of a WhatsApp template, in Meta's own shape."""

from collections.abc import Callable
from typing import Annotated, Any

import msgspec
from msgspec import Meta

from daemon.model.common import Input, Name, shaped
from daemon.model.errors import Invalid
from daemon.model.steps import Button, WhatsAppTemplate

Filled = Annotated[str, Meta(min_length=1, max_length=256 * 1024)]
# These two say what a parameter is. Every other string in it is a template.
_FIXED = ("type", "parameter_name")


class _Media(Input, kw_only=True):
    link: Filled | None = None
    id: Filled | int | None = None

    def __post_init__(self) -> None:
        if (self.link is None) == (self.id is None):
            raise ValueError("Give either link or id")


class _File(_Media, kw_only=True):
    filename: Filled | None = None


class _Place(Input, kw_only=True):
    latitude: Filled | Annotated[float, Meta(ge=-90, le=90)]
    longitude: Filled | Annotated[float, Meta(ge=-180, le=180)]
    name: Filled | None = None
    address: Filled | None = None


class _Currency(Input, kw_only=True):
    fallback_value: Filled
    code: Filled
    amount_1000: Filled | int


class _DateTime(Input, kw_only=True):
    fallback_value: Filled


# A parameter is {"type": kind, kind: value}.
_HEADER_KINDS: dict[str, Any] = {
    "text": Filled, "image": _Media, "video": _Media, "document": _File, "location": _Place,
}  # fmt: skip
_BODY_KINDS: dict[str, Any] = {"text": Filled, "currency": _Currency, "date_time": _DateTime}


def check_template(template: WhatsAppTemplate) -> None:
    """Refuse now what Meta would refuse for every person."""
    if len(template.header or ()) > 1:
        raise Invalid("A header takes one parameter.", "template.header")
    for part, kinds in (("header", _HEADER_KINDS), ("body", _BODY_KINDS)):
        parameters = getattr(template, part) or []
        for n, parameter in enumerate(parameters):
            try:
                _check_parameter(parameter, kinds)
            except Invalid as error:
                raise error.under(f"template.{part}[{n}]") from None
        if len({"parameter_name" in parameter for parameter in parameters}) > 1:
            raise Invalid("Give every parameter a parameter_name, or none of them.", f"template.{part}")
    indexes = [button.index for button in template.buttons or ()]
    if len(set(indexes)) < len(indexes):
        raise Invalid("Two buttons have the same index. Give each its own.", "template.buttons")


def _check_parameter(parameter: dict[str, Any], kinds: dict[str, Any]) -> None:
    kind = parameter.get("type")
    if not isinstance(kind, str) or kind not in kinds:
        raise Invalid(f"The type of a parameter here is one of: {', '.join(kinds)}.", "type")
    shaped(parameter, _SHAPES[kind])


_SHAPES = {
    kind: msgspec.defstruct(
        kind, [("type", str), (kind, value), ("parameter_name", Name, "")], forbid_unknown_fields=True
    )
    for kind, value in (_HEADER_KINDS | _BODY_KINDS).items()
}


def filled_in(template: WhatsAppTemplate, fill: Callable[[str], str]) -> WhatsAppTemplate:
    """The template with `fill` applied to each of its values."""

    def walk(value: Any) -> Any:
        if isinstance(value, dict):
            return {name: inner if name in _FIXED else walk(inner) for name, inner in value.items()}
        return fill(value) if isinstance(value, str) else value

    return msgspec.structs.replace(
        template,
        header=template.header and [walk(parameter) for parameter in template.header],
        body=template.body and [walk(parameter) for parameter in template.body],
        buttons=template.buttons and [Button(index=b.index, text=fill(b.text)) for b in template.buttons],
    )


def texts(template: WhatsAppTemplate) -> list[str]:
    """Each of its values that is a template, in the order in which `filled_in` meets them."""
    found: list[str] = []

    def note(text: str) -> str:
        found.append(text)
        return text

    filled_in(template, note)
    return found
