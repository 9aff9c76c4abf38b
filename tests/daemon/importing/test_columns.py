"""Which column is which, and what a cell says."""

import pytest

from daemon.importing.cells import split_name
from daemon.importing.limits import UnreadableFile
from tests.support.contact_files import read

# Header rows in the manner of each tool, and the one person in each.
HEADERS = {
    "Google Contacts": (
        "First Name,Middle Name,Last Name,Phonetic First Name,Organization Name,Organization Title,"
        "E-mail 1 - Label,E-mail 1 - Value,E-mail 2 - Value,Phone 1 - Label,Phone 1 - Value",
        "Ada,,Quill,Ayda,Acme,CTO,* Work,{email} ::: b@example.org,c@example.org,Mobile,"
        "{phone} ::: +14155550199",
    ),
    "older Google Contacts": (
        "Name,Given Name,Family Name,E-mail 1 - Type,E-mail 1 - Value,Phone 1 - Value,Organization 1 - Name",
        "Ada Quill,Ada,Quill,* ,{email},{phone},Acme",
    ),
    "HubSpot": (
        "Record ID,First Name,Last Name,Contact owner,Email,Phone Number,Lead Status,Associated Company",
        "1,Ada,Quill,{owner},{email},{phone},New,Acme",
    ),
    "Salesforce report": (
        "Salutation,First Name,Last Name,Account Name,Owner Email,Fax,Phone,Mobile,Email,Email Opt Out",
        "Ms.,Ada,Quill,Acme,{owner},+14155550199,,{phone},{email},0",
    ),
    "Salesforce loader": (
        "Id,FIRSTNAME,LASTNAME,Account.Name,MobilePhone,EMAIL",
        "3,Ada,Quill,Acme,{phone},{email}",
    ),
    "Pipedrive": (
        "Person - Name,Person - Organization,Person - Email - Work,Person - Email - Home,"
        "Person - Phone - Work,Person - Owner",
        "Ada Quill,Acme,,{email},{phone},{owner}",
    ),
    "lemlist": (
        "sendUser,email,firstName,lastName,companyName,phone",
        "{owner},{email},Ada,Quill,Acme,{phone}",
    ),
    "Instantly": (
        "Campaign Name,Email Account,Lead Email,First Name,Last Name,companyName,phone,Email Provider",
        "Autumn,{owner},{email},Ada,Quill,Acme,{phone},Google",
    ),
    "Hunter": (
        "Email address,Domain name,Organization,Confidence score,First name,Last name,Phone number",
        "{email},example.com,Acme,97,Ada,Quill,{phone}",
    ),
    "Thunderbird": (
        "First Name,Last Name,Display Name,Nickname,Primary Email,Secondary Email,Work Phone,Fax Number,"
        "Organization",
        "Ada,Quill,Ada Quill,,{email},b@example.org,{phone},+14155550199,Acme",
    ),
    "Apollo": (
        "First Name,Last Name,Company,Email,Contact Owner,Corporate Phone,Work Direct Phone",
        "Ada,Quill,Acme,{email},{owner},'+14155550199,'{phone}",
    ),
    "German": ("Name,Vorname,Firma,E-Mail-Adresse,Telefon (geschäftlich)", "Quill,Ada,Acme,{email},{phone}"),
    "French": (
        "Prénom,Nom,Société,Adresse de messagerie,Numéro de téléphone",
        "Ada,Quill,Acme,{email},{phone}",
    ),
    "Spanish": (
        "Nombre,Apellidos,Empresa,Dirección de correo electrónico,Móvil",
        "Ada,Quill,Acme,{email},{phone}",
    ),
    "Portuguese": ("Nome,Sobrenome,Empresa,Endereço de e-mail,Telefone", "Ada,Quill,Acme,{email},{phone}"),
    "Italian": (
        "Nome,Cognome,Azienda,Indirizzo posta elettronica,Cellulare",
        "Ada,Quill,Acme,{email},{phone}",
    ),
    "Dutch": ("Voornaam,Achternaam,Bedrijf,E-mailadres,Telefoonnummer", "Ada,Quill,Acme,{email},{phone}"),
    "Polish": ("Imię,Nazwisko,Firma,Adres e-mail,Telefon komórkowy", "Ada,Quill,Acme,{email},{phone}"),
    "Swedish": ("Förnamn,Efternamn,Företag,E-postadress,Mobilnummer", "Ada,Quill,Acme,{email},{phone}"),
    "first name beside a full one": ("Name,First,Company,Email *,Tel.", "Ada Quill,,Acme,{email},{phone}"),
    "unknown address column": (
        "Assigned to,Reach,Name,Company,Cell",
        "{owner},{email},Ada Quill,Acme,{phone}",
    ),
    "named address": ("Contact,Company,Phone", "Ada Quill <{email}>,Acme,{phone}"),
}


@pytest.mark.parametrize("tool", HEADERS)
def test_other_tools_and_languages(tool):
    text = "\n".join(HEADERS[tool]).format(
        email="ada@example.com", phone="+1 415 555 0123", owner="me@example.net"
    )
    if tool == "first name beside a full one":
        text += "\nBo Reed,Bo,,bo@example.com,"
    [ada, *_], file = read(text)
    assert (ada.email, ada.phone) == ("ada@example.com", "+14155550123")
    assert (ada.first_name, ada.last_name, ada.company) == ("Ada", "Quill", "Acme")
    assert file.problems == []


def test_other_columns_become_attributes():
    [ada], file = read(
        "Email,Job Title,# Employees,techStack,Note,Note,,Empty\na@example.com,CTO,9,Go,x,y,z,"
    )
    assert ada.attributes == {
        "job_title": "CTO", "employees": "9", "tech_stack": "Go", "note": "x", "note_2": "y", "column_7": "z",
    }  # fmt: skip
    assert (file.columns["Email"], file.columns["Job Title"]) == ("email", "job_title")


@pytest.mark.parametrize(
    ("text", "cause", "mapping"),
    [
        ("One,Two\nx@example.com,a@example.com", "'One' or 'Two'", "two:email"),
        ("Email,Email\nx@example.com,a@example.com", "'Email' or 'Email'", "2:email"),
        ("Email,Reach\n,a@example.com", "'Email' or 'Reach'", "Reach:email"),
        ("Name,Owner Email\nAda,a@example.com", "'Owner Email' was passed over", "Owner Email:email"),
        ("Name,Absender\nAda,a@example.com", "'Absender' was passed over", "Absender:email"),
        ("Name,Who\nAda,a@example.com\nBo,a@example.com", "repeat", "Name:first_name,Who:email"),
        ('"A, b: c",D\na@example.com,x@example.com', "could be in", "A, b: c:email"),
    ],
)
def test_an_ambiguous_file_names_the_cause_and_a_map_settles_it(text, cause, mapping):
    with pytest.raises(UnreadableFile, match=cause) as refusal:
        read(text)
    assert "?map=" in str(refusal.value)
    assert read(text, mapping=[mapping])[0][0].email == "a@example.com"


def test_a_map_renames_ignores_and_is_checked():
    text = "Email,Title,Status\na@example.com,CTO,secret"
    [ada], _ = read(text, mapping=["Title:role", "Status:ignore"])
    assert (ada.attributes, ada.status) == ({"role": "CTO"}, None)
    for bad, cause in [("Titel:role", "no column 'Titel'"), ("Title", "not Column:field")]:
        with pytest.raises(UnreadableFile, match=cause):
            read(text, mapping=[bad])


def test_a_file_without_a_header_loses_nobody():
    people, file = read("a@example.com;Ada\nbroken;Bo\nc@example.com;Cy\n", mapping=["2:first_name"])
    assert [person.first_name for person in people] == ["Ada", "Cy"]
    assert [problem.row for problem in file.problems] == [2]
    assert "no header" in file.warnings[0]


@pytest.mark.parametrize(
    ("cell", "first_name"),
    [
        ("Ada Quill <Ada@Example.com>", "Ada"),
        ('"Quill, Ada" <ada@example.com>', "Ada"),
        ("Ada Quill (ada@example.com)", "Ada"),
        ("ada@example.com<mailto:ada@example.com>", None),
        ("<ada@example.com>", None),
        ("MAILTO:ada%40example.com?subject=Hi", None),
        ("mailto:ada@example.com", None),
        ("ada@example.com; other@example.com", None),
        ("'ada@example.com'", None),
        ("ada@example.com.", None),
    ],
)
def test_forms_of_an_address(cell, first_name):
    [ada], _ = read('email,x\n"' + cell.replace('"', '""') + '",1')
    assert (ada.email, ada.first_name) == ("ada@example.com", first_name)


@pytest.mark.parametrize(
    ("name", "parts"),
    [
        ("Ada", ("Ada", None)),
        ("Prof. Dr. Ada van der Quill", ("Ada", "van der Quill")),
        ("Quill, Ada", ("Ada", "Quill")),
        ("Ada Quill, Ph.D.", ("Ada", "Quill")),
        ("Mr Quill", (None, "Quill")),
        ("ada@example.com", (None, None)),
    ],
)
def test_a_single_name_is_split(name, parts):
    assert split_name(name) == parts


def test_a_national_phone_takes_the_rows_country_and_then_the_files():
    people, _ = read(
        "phone,country\n030 901820,Deutschland\n020 7946 0958,UK\n(415) 555-0123,\n", country="us"
    )
    assert [person.phone for person in people] == ["+4930901820", "+442079460958", "+14155550123"]


def test_a_bad_optional_value_loses_the_value_and_not_the_person():
    [ada], file = read(
        "email,first name,phone,timezone,score,stage_id\na@example.com,#N/A,030 901820,Mars,101,x"
    )
    assert (ada.first_name, ada.phone, ada.timezone, ada.score, ada.stage_id) == (None,) * 5
    assert sorted(problem.reason.split(":")[0] for problem in file.problems) == [
        "phone",
        "score",
        "stage_id",
        "timezone",
    ]
    assert file.skipped == 0


def test_every_skipped_row_has_its_number_and_reason():
    people, file = read("email,name\na@example.com,Ada\n,Bo\ncy reed@example.com,Cy\nA@example.com,Again\n")
    assert (len(people), file.skipped) == (1, 3)
    assert [problem.row for problem in file.problems] == [3, 4, 5]
    for problem, cause in zip(file.problems, ["no email", "not an email", "duplicate of row 2"], strict=True):
        assert cause in problem.reason


@pytest.mark.parametrize("value", ['"\\u0000"', '"\\ud800"', "[" * 500 + "]" * 500, "["], ids=range(4))
def test_json_that_could_not_be_stored_or_answered_is_dropped(value):
    [ada], file = read(f'email;attributes\na@example.com;{{"a": {value}}}')
    assert (ada.attributes, file.problems[0].kind) == ({}, "value_dropped")


@pytest.mark.parametrize(
    "column",
    [
        "Land/Region geschäftlich",
        "Pays/Région (bureau)",
        "País o región del trabajo",
        "Default Address Country Code",
    ],
)
def test_a_country_column_of_another_tool_completes_the_phone(column):
    [ada], _ = read(f"Email,Phone,Company / Account,{column}\na@example.com,030 901820,Acme,DE")
    assert (ada.phone, ada.company) == ("+4930901820", "Acme")
