"""The same people come out however the file was saved."""

import datetime
import json
import struct

import pytest

from daemon.importing import limits
from daemon.importing.limits import FileTooLarge, UnreadableFile
from tests.support.contact_files import EXPORTS, inflating_workbook, read, workbook

PLAIN = 'Email,First Name,Company\nzoe@example.com,Zoë,"Café, Lumière"\ntom@example.com,Tom,O\'Neil & Co\n'
PEOPLE = [("zoe@example.com", "Zoë", "Café, Lumière"), ("tom@example.com", "Tom", "O'Neil & Co")]


def brief(people):
    return [(person.email, person.first_name, person.company) for person in people]


@pytest.mark.skipif(not EXPORTS.exists(), reason="the sample exports are not beside the checkout")
def test_real_exporters_files_give_the_expected_people():
    for name, expected in json.loads((EXPORTS / "expected.json").read_bytes()).items():
        people, _ = read((EXPORTS / name).read_bytes())
        assert [{key: getattr(person, key) for key in expected[0]} for person in people] == expected


def separated_by(delimiter):
    return PLAIN.replace(", ", "\0").replace(",", delimiter).replace("\0", ", ")


SAVED = {
    **{
        encoding: PLAIN.encode(encoding)
        for encoding in ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "mac_roman"]
    },
    "stray byte": PLAIN.encode().replace("ë".encode(), b"\xeb"),
    "decomposed accents": PLAIN.replace("ë", "e\u0308"),
    "windows lines": PLAIN.replace("\n", "\r\n"),
    "old mac lines": PLAIN.replace("\n", "\r"),
    "semicolons": separated_by(";").replace('"', ""),
    "tabs in utf-16": separated_by("\t").encode("utf-16"),
    "spaces after commas": separated_by(", "),
    "separator line": "sep=;\n" + separated_by(";"),
    "title": "Leads, autumn\n\n" + PLAIN,
    "notes with an address": "Exported by,owner@example.com\nEmail,owner@example.com\nCompany,Ours\n\n"
    + PLAIN,
    "group names above": "Contact,,Company\n" + PLAIN,
    "empty rows": PLAIN.replace("\n", "\n\n,,\n  \n"),
    "trailing separators": PLAIN.replace("Co\n", "Co,,\n"),
    "wrapped cell": PLAIN.replace("Café, ", "Café,\r\n"),
    "no-break spaces": PLAIN.replace(" ", "\xa0"),
    "padding": PLAIN.replace("Tom", "\xa0Tom\0 ").replace("tom@", "\u200bTOM@"),
    "workbook": workbook(
        Cover=[["Autumn leads"]],
        Leads=[[], [None, "Email", "First Name", "Company"]] + [[None, *p] for p in PEOPLE],
    ),
}


@pytest.mark.parametrize("form", SAVED)
def test_the_way_of_saving_makes_no_difference(form):
    people, file = read(SAVED[form])
    assert (brief(people), file.problems) == (PEOPLE, [])


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", ["Søren"]),
        ("cp1252", ["João", "Muñoz", "Françoise", "O’Neil", "Weiß"]),
        ("cp1250", ["Michał"]),
        ("cp1250", ["Dvořák", "Tomáš"]),
        ("cp1251", ["Иван", "Ольга"]),
        ("cp1253", ["Γιώργος", "Μαρία"]),
        ("cp1254", ["Yılmaz", "Şahin", "Çağlar"]),
        ("cp1257", ["Jānis", "Bērziņš"]),
        ("cp850", ["Jürgen", "Köln"]),
    ],
)
def test_a_code_page_is_recognised_from_a_few_names_and_reported(encoding, names):
    text = "email,first name\n" + "".join(f"p{n}@example.com,{name}\n" for n, name in enumerate(names))
    people, file = read(text.encode(encoding))
    assert [person.first_name for person in people] == names
    assert encoding in file.warnings[0]


@pytest.mark.parametrize(
    ("name", "encoding", "country"), [("Kovač", "cp1250", "HR"), ("山田", "cp932", "JP")]
)
def test_an_option_settles_a_code_page_that_the_letters_cannot(name, encoding, country):
    for option in [{"encoding": encoding}, {"country": country}]:
        people, _ = read(f"email,surname\na@example.com,{name}".encode(encoding), **option)
        assert people[0].last_name == name


def test_a_code_page_is_noticed_far_down_the_file():
    text = "email,name,notes\n" + "".join(f"p{n}@example.com,,{'x' * 1000}\n" for n in range(600))
    assert read(f"{text}z@example.com,Zoë,".encode("cp1252"))[0][-1].name == "Zoë"


def test_rows_are_numbered_as_a_spreadsheet_shows_them():
    _, file = read('Title\n\nemail,notes\na@example.com,"one\ntwo"\n\nnobody,x\n')
    assert [problem.row for problem in file.problems] == [6]
    _, file = read(workbook(A=[[], [], ["email"], ["a@example.com"], [], ["nobody"]]))
    assert [problem.row for problem in file.problems] == [6]


@pytest.mark.parametrize("later", ["Cy", '"Cy"'])
def test_a_stray_quote_costs_its_own_row_only(later):
    people, file = read(f'email,name\na@example.com,"Ada\nb@example.com,Bo\nc@example.com,{later}\n')
    assert [person.name for person in people] == ["Bo", "Cy"]
    assert [(problem.row, "quote" in problem.reason) for problem in file.problems] == [(2, True)]


def test_a_row_whose_values_have_shifted_is_reported():
    people, file = read(
        "email,company,first name\na@example.com,Acme, Inc.,Ada\nb@example.com,Bolt,Bo\nc@example.com"
    )
    assert [person.email for person in people] == ["b@example.com", "c@example.com"]
    assert "4 cells" in file.problems[0].reason


def test_a_workbooks_numbers_and_dates_read_as_they_are_shown():
    row = ["a@example.com", 4155550123, 80, 0.1 + 0.2, datetime.date(2026, 3, 14), True]
    [person], _ = read(workbook(A=[["Email", "Phone", "Score", "Share", "Met", "Keen"], row]), country="US")
    assert (person.phone, person.score) == ("+14155550123", 80)
    assert person.attributes == {"share": "0.3", "met": "2026-03-14", "keen": "TRUE"}


def test_other_sheets_are_named_and_can_be_chosen():
    book = workbook(North=[["email"], ["n@example.com"]], South=[["email"], ["s@example.com"]])
    assert "'South'" in read(book)[1].warnings[0]
    assert read(book, sheet="south")[0][0].email == "s@example.com"


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        (b"", {}, "empty"),
        (workbook(A=[]), {}, "empty"),
        (b"%PDF-1.7 a@example.com", {}, "a PDF"),
        (b'[{"email": "a@example.com"}]', {}, "JSON"),
        (bytes(range(256)) * 4, {}, "not text"),
        (workbook(A=[["email"]])[:900], {}, "damaged"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), {}, "password"),
        (PLAIN.encode("utf-16")[:-1], {}, "cut short"),
        (PLAIN, {"encoding": "zip"}, "not an encoding"),
        (PLAIN, {"encoding": "unicode_escape"}, "not an encoding"),
        (PLAIN, {"country": "Narnia"}, "not a country"),
        (workbook(A=[["email"]]), {"sheet": "B"}, "no sheet"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 20 else "",
)
def test_an_unreadable_file_is_refused_with_its_cause(content, options, cause):
    with pytest.raises(UnreadableFile, match=cause):
        read(content, **options)


def test_the_row_limit_counts_people_and_not_lines(monkeypatch):
    monkeypatch.setattr(limits, "MAX_ROWS", 2)
    assert len(read(PLAIN + "\n\n\n")[0]) == 2
    with pytest.raises(FileTooLarge, match="rows"):
        read(PLAIN + "c@example.com,,\n")


def test_an_endless_line_and_too_many_columns_are_refused():
    with pytest.raises(FileTooLarge, match="4 MB"):
        read(PLAIN + "x" * 5_000_000)
    with pytest.raises(FileTooLarge, match="columns"):
        read("email" + ",x" * 1000)


def test_a_workbook_that_unpacks_hugely_is_refused_even_if_it_understates_its_size():
    bomb = inflating_workbook(201)
    with pytest.raises(FileTooLarge, match="unpacks"):
        read(bomb)
    size_at = bomb.rindex(b"xl/worksheets/sheet1.xml") - 22
    with pytest.raises(UnreadableFile, match="damaged"):
        read(bomb[:size_at] + struct.pack("<I", 1000) + bomb[size_at + 4 :])
