"""Templates that are only text and names are read without Liquid. They must mean the same."""

import random

from liquid.builtin.expressions._tokenize import _keywords

from daemon.compose.templates import _FOR_HTML, _FOR_TEXT, Template, _as_form, _read_as_form

TEXTS = ["Hi ", "\n", "\r\n", " ", "}", "}}", "|", "<p>", "<style>", "</style>", "é", "%}", "{", "-"]
PRINTS = [
    "{{%s}}",
    "{{ %s }}",
    '{{ %s | default: "you all" }}',
    "{{%s|default:''}}",
    "{{- %s }}",
    "{{ %s | upcase }}",
]
NAMES = ["first_name", "a1", "size", "now", "ai_write", "forloop", "default", *sorted(_keywords)]


def test_the_short_way_reads_what_liquid_reads():
    chance, taken = random.Random(1), 0
    for _ in range(3000):
        pieces = [
            chance.choice(TEXTS) if chance.random() < 0.7 else chance.choice(PRINTS) % chance.choice(NAMES)
            for _ in range(chance.randint(1, 6))
        ]
        source = "".join(pieces)
        if (short := _read_as_form(source)) is not None:
            taken += bool(short.names)
            template = Template(source, chance.choice([_FOR_TEXT, _FOR_HTML]))
            names = dict(template.names)
            template._parse()
            long = _as_form(template._parsed.nodes)
            assert (short.with_holes, short.names, names) == (long.with_holes, long.names, template.names), (
                source
            )
    assert taken > 100
