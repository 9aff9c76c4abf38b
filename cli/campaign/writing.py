"""Stored objects as a campaign file would give them: no defaults, no secrets, names in place of ids."""

import re
from collections.abc import Callable, Mapping
from typing import Any

import msgspec
import yaml
from msgspec import UNSET, Struct

from cli.campaign.reading import SHAPES, Kind
from daemon.model.common import Values, narrowed
from daemon.model.steps import StepFields

SECRETS = frozenset({
    "password", "client_secret", "refresh_token", "private_key",
    "auth_token", "access_token", "app_secret", "verify_token", "secret",
})  # fmt: skip
_FIRST = ("id", "custom_id", "name", "type", "step_type", "description", "from_email")


def settings_of(kind: Kind, thing: Struct, names: Mapping[str, str]) -> Values:
    """`names` says what to call each account and schedule."""
    fields: Values = _written(narrowed(thing, SHAPES[kind]))
    if kind != "sequence":
        return fields
    if steps := getattr(thing, "steps", None):
        # A condition names its step by custom id or position, which mean the same in any tenant.
        called = {
            ref: step.custom_id or str(position)
            for position, step in enumerate(steps, 1)
            for ref in (step.id, str(position), step.custom_id)
            if ref
        }
        fields["steps"] = [_written(narrowed(step, StepFields)) for step in steps]
        for step in fields["steps"]:
            if step.get("condition_step_id") in called:
                step["condition_step_id"] = called[step["condition_step_id"]]
    # The steps are long, so they come last.
    fields = dict(sorted(fields.items(), key=lambda field: field[0] == "steps"))
    return with_references(fields, lambda _kind, ref, _field: names.get(ref, ref))


def with_references(sequence: Values, replace: Callable[[Kind, str, str], str]) -> Values:
    """A copy in which `replace(kind, reference, field)` stands for each account and schedule it names."""

    def swapped(holder: Values, name: str, kind: Kind, prefix: str = "") -> Values:
        return holder | {name: replace(kind, holder[name], prefix + name)} if holder.get(name) else holder

    sequence = dict(swapped(sequence, "send_account_id", "account"))
    if "throttle" in sequence:
        sequence["throttle"] = swapped(sequence["throttle"], "schedule_id", "schedule", "throttle.")
    if "send_account_ids" in sequence:
        pool = enumerate(sequence["send_account_ids"])
        sequence["send_account_ids"] = [replace("account", ref, f"send_account_ids[{n}]") for n, ref in pool]
    if "steps" in sequence:
        steps = enumerate(sequence["steps"])
        sequence["steps"] = [swapped(step, "send_account_id", "account", f"steps[{n}].") for n, step in steps]
    return sequence


def holds_secret(fields: Values) -> bool:
    return any(
        name in SECRETS or (isinstance(value, dict) and holds_secret(value)) for name, value in fields.items()
    )


def without_variables(value: Any) -> Any:
    """An account's `${NAME}`, spelt so that reading it back does not look in the environment."""
    if isinstance(value, dict):
        return {name: without_variables(inner) for name, inner in value.items()}
    return re.sub(r"\$\{\w+\}", r"$\g<0>", value) if isinstance(value, str) else value


def to_yaml(value: object) -> str:
    return yaml.dump(value, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=10_000)


def _written(value: Any) -> Any:
    if isinstance(value, list):
        return [_written(item) for item in value]
    if not isinstance(value, Struct):
        return msgspec.to_builtins(value)
    config = value.__struct_config__
    fields = {config.tag_field: config.tag} if config.tag_field else {}
    for field in msgspec.structs.fields(value):
        default = field.default if field.default_factory is msgspec.NODEFAULT else field.default_factory()
        given = getattr(value, field.name)
        if given is not UNSET and given != default and field.name not in SECRETS:
            fields[field.encode_name] = _written(given)
    rank = {name: place for place, name in enumerate(_FIRST)}
    return dict(sorted(fields.items(), key=lambda field: rank.get(field[0], len(rank))))


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True

    def increase_indent(self, flow: bool = False, indentless: bool = False) -> None:
        super().increase_indent(flow, False)


def _text(dumper: _Dumper, text: str) -> yaml.Node:
    style = None
    # Outside double quotes, the reader could take these for layout.
    if re.search("[\u00a0\r\x85\u2028\u2029]", text):
        style = '"'
    elif "\n" in text:
        style = "|"
    elif re.fullmatch(r"(?i)true|false|[-+.:\de]+", text):
        style = "'"
    return dumper.represent_scalar("tag:yaml.org,2002:str", text, style)


def _number(dumper: _Dumper, number: float) -> yaml.Node:
    if number.is_integer():
        return dumper.represent_int(int(number))
    # Python's own spelling, since the reader keeps a number that is written any other way as text.
    return dumper.represent_scalar("tag:yaml.org,2002:float", repr(number))


def _list(dumper: _Dumper, items: list[object]) -> yaml.Node:
    is_short = all(isinstance(item, str | int) for item in items) and len(str(items)) < 70
    return dumper.represent_sequence("tag:yaml.org,2002:seq", items, flow_style=is_short)


_Dumper.add_representer(str, _text)
_Dumper.add_representer(float, _number)
_Dumper.add_representer(list, _list)
