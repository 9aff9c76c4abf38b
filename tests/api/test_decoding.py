from datetime import UTC, datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from api.decoding import decode_body, decode_query
from daemon.model.audiences import AudienceQuestion
from daemon.model.common import Input, Moment, Patch
from daemon.model.contacts import ContactFields
from daemon.model.enrollments import Stop
from daemon.model.errors import Invalid
from daemon.model.tenants import NewKey


class Query(Input):
    size: int = 1
    dry_run: bool = False
    map: list[str] = []
    after: Moment | None = None
    ratio: float = 0


@pytest.mark.parametrize("shape", [ContactFields, Patch[ContactFields]])
@pytest.mark.parametrize(
    ("body", "field", "words"),
    [
        (b'{"name": "a\\u0000"}', "name", "NUL"),
        (b'{"sessions": [{"a": ["\\ud800"]}]}', "sessions[0].a[0]", "surrogate"),
        (b'{"attributes": {"\\udfff": 1}}', "attributes", "surrogate"),
        (b'{"attributes": {"a": 1e999}}', "attributes.a", "64 bits"),
        (b'{"attributes": {"a": NaN}}', "attributes.a", "64 bits"),
        (b'{"attributes": {"a": 9223372036854775808}}', "attributes.a", "64 bits"),
        (b'{"score": ' + b"9" * 5000 + b"}", None, "too many digits"),
        (b'{"attributes": {"a": ' + b"[" * 40 + b"]" * 40 + b"}}", "attributes", "nested"),
        (b"[" * 100_000, None, "nested"),
        (b'{"last_handoff_at": "0001-01-01T00:00:00+14:00"}', "last_handoff_at", "range"),
        (b'{"last_handoff_at": "9999-12-31T23:59:59-12:00"}', "last_handoff_at", "range"),
        (b'{"last_handoff_at": "2026-01-01T00:00:00"}', "last_handoff_at", "timezone"),
        (b'{"score": 101}', "score", "100"),
        (b'{"score": "1"}', "score", "int"),
        (b'{"nmae": "a"}', "nmae", "not a known field"),
        (b'{"name": "a",}', None, "line 1, column 14"),
        (b'{"name": "\xff"}', None, "UTF-8"),
        (b"[]", None, "object"),
    ],
    ids=lambda value: repr(value)[:40],
)
def test_a_bad_body_is_refused_by_name(shape, body, field, words):
    with pytest.raises(Invalid) as refused:
        decode_body(body, shape)
    assert refused.value.field == field
    assert words in refused.value.message


@pytest.mark.parametrize("body", [b"", b" \n", b"null", b"\xef\xbb\xbf{}"])
def test_no_body_is_an_empty_object(body):
    assert decode_body(body, ContactFields) == ContactFields()


@pytest.mark.parametrize(
    ("body", "shape", "ending"),
    [
        (b'{"name": "a", "scopes": ["contacts:read", "x"]}', NewKey, "settings:read, settings:write."),
        (b"{}", Stop, "reason is required. Use one of: lose, win."),
        (
            b'{"audience": {"filter": {"or": [{"and": [{"type": "x"}]}]}}}',
            AudienceQuestion,
            "handoff_between.",
        ),
    ],
)
def test_an_error_lists_the_values_to_choose_from(body, shape, ending):
    with pytest.raises(Invalid) as refused:
        decode_body(body, shape)
    assert refused.value.message.endswith(ending)


def test_whole_surrogate_pairs_are_text():
    assert decode_body(b'{"name": "\\ud83d\\ude00"}', ContactFields).name == "😀"


def test_a_patch_holds_only_what_was_sent():
    patch = decode_body(b'{"name": null, "score": 3}', Patch[ContactFields])
    assert patch.over(ContactFields(name="a", company="b")) == ContactFields(company="b", score=3)


def test_nested_times_arrive_in_utc():
    body = b"""{"audience": {"filter": {"or": [{"and": [
        {"type": "contacts_created_at_between", "after": "2026-01-01T05:45:00+05:45"}]}]}}}"""
    after = decode_body(body, AudienceQuestion).audience.filter.groups[0].conditions[0].after
    assert after.isoformat() == "2026-01-01T00:00:00+00:00"


def test_a_query_is_typed():
    pairs = [("size", "3"), ("dry_run", "true"), ("map", "a:b"), ("map", "c:d")]
    unescaped_plus = ("after", "2026-01-01T02:00:00 02:00")
    assert decode_query([*pairs, unescaped_plus], Query) == Query(
        3, True, ["a:b", "c:d"], datetime(2026, 1, 1, tzinfo=UTC)
    )


@pytest.mark.parametrize(
    "pairs",
    [
        [("size", "x")],
        [("size", "1"), ("size", "2")],
        [("size", "9" * 30)],
        [("ratio", "nan")],
        [("sise", "1")],
        [("after", "\0")],
        [("after", "1e18")],
    ],
)
def test_a_bad_query_is_refused_by_name(pairs):
    with pytest.raises(Invalid) as refused:
        decode_query(pairs, Query)
    assert refused.value.field == pairs[0][0]


@settings(derandomize=True, deadline=None)
@given(st.binary() | st.text('{}[]",:0123456789eE.-\\utnscore').map(str.encode))
def test_any_bytes_are_decoded_or_refused(body):
    try:
        assert isinstance(decode_body(body, ContactFields), ContactFields)
    except Invalid as refused:
        assert refused.message
