"""Seeded random files."""

import csv
import io
from datetime import UTC

import msgspec
from hypothesis import given, settings
from hypothesis import strategies as st

from daemon.importing.export import Export
from daemon.importing.limits import UnreadableFile
from daemon.model.contacts import ContactFields
from tests.support.contact_files import read

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=100)
awkward = st.text("=+-@';,\"\t\r\n \\aé\u0301\u200b\x1b|", min_size=1, max_size=6) | st.sampled_from(
    ["N/A", "Ada Quill", "x@example.com", '="1"', "=HYPERLINK(1)", "\\u0000"]
)
names = awkward | st.sampled_from(["job_title", "email", "mobile", "Job Title", "e_mail", "ignore"])
values = st.dictionaries(
    names, awkward | st.none() | st.integers(-5, 5) | st.just("") | st.lists(awkward, max_size=1), max_size=3
)
contacts = st.builds(
    ContactFields,
    phone=st.none() | st.just("+14155550123"),
    first_name=st.none() | awkward,
    name=st.none() | awkward,
    company=st.none() | awkward,
    domain=st.just("www.example.com"),
    score=st.none() | st.integers(0, 100),
    attributes=values,
    sessions=st.lists(values, max_size=1),
    last_contacted_at=st.none() | st.datetimes(timezones=st.just(UTC)),
)


@seeded
@given(st.lists(contacts, max_size=3), st.sampled_from(["p", "-p", "=p", "'p"]))
def test_an_export_holds_no_formula_and_imports_back_unchanged(people, mailbox):
    for number, person in enumerate(people):
        person.email = f"{mailbox}{number}@example.com"
    export = Export(name for person in people for name in person.attributes)
    saved = export.header() + export.rows(map(msgspec.structs.asdict, people))

    for row in csv.reader(io.StringIO(saved.decode(), newline="")):
        for cell in row:
            assert not cell.startswith(("\t", "\r"))
            assert not any(part.lstrip().startswith(tuple("=+-@")) for part in cell.split(";"))
    back, file = read(saved)
    assert (back, file.problems) == (people, [])


@seeded
@given(
    st.lists(st.text("abÉé ,;\t\"\n'|", max_size=8).map(lambda text: f"x{text}x"), min_size=1, max_size=5),
    st.permutations(["E-Mail", "Notes", "Extra"]),
    st.sampled_from(",;\t"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.sampled_from([csv.QUOTE_ALL, csv.QUOTE_MINIMAL]),
    st.sampled_from([[], [["Leads"], []]]),
)
def test_whatever_a_csv_writer_saved_is_read_back(notes, header, delimiter, encoding, quoting, title):
    rows = [{"E-Mail": f"p{n}@example.com", "Notes": note, "Extra": ""} for n, note in enumerate(notes)]
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, quoting=quoting).writerows(
        [*title, header, *([row[name] for name in header] for row in rows)]
    )
    people, _ = read(text.getvalue().encode(encoding))
    assert [(p.email, p.attributes["notes"]) for p in people] == [(r["E-Mail"], r["Notes"]) for r in rows]


PIECES = [
    b"email",
    b"name",
    b"phone",
    b"attributes",
    b"a@example.com",
    b"+14155550123",
    b"\xff\xfe",
    b"PK\3\4",
]


@settings(seeded, max_examples=300)
@given(
    st.lists(
        st.sampled_from([*PIECES, *(bytes([byte]) for byte in b',,;\t\n\n\r"\0{<\xe9')])
        | st.binary(max_size=3),
        max_size=30,
    )
)
def test_any_bytes_are_read_or_refused_and_what_is_read_can_be_stored(pieces):
    try:
        people, file = read(b"".join(pieces))
    except UnreadableFile:
        return
    assert all(person.email or person.phone for person in people)
    assert b"\\u0000" not in msgspec.json.encode([people, file.columns, file.problems])
