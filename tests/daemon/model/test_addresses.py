import random

import phonenumbers
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from daemon.model.addresses import (
    ascii_email,
    is_free_mail,
    is_role_address,
    normal_domain,
    normal_email,
    normal_phone,
)


@pytest.mark.parametrize(
    ("given_as", "stored"),
    [
        (" Ada.Quill@Example.COM\n", "ada.quill@example.com"),
        ("o'neil+news@mail.test", "o'neil+news@mail.test"),
        ("a@MÜNCHEN.example", "a@münchen.example"),
        ("a@xn--mnchen-3ya.example", "a@münchen.example"),
        ("a@mu\u0308nchen.test", "a@münchen.test"),
        ("Zoe\u0308@example.com", "zoë@example.com"),
        ("a@ｅｘａｍｐｌｅ.com", "a@example.com"),
    ],
)
def test_a_mailbox_has_one_spelling(given_as, stored):
    assert normal_email(given_as) == stored


@pytest.mark.parametrize(
    "text",
    [
        "",
        "ada",
        "ada@",
        "@example.com",
        "a@b@example.com",
        "a b@example.com",
        "a..b@example.com",
        "a@example",
        "a@example.c",
        "a@-example.com",
        "a@192.0.2.1",
        "a@example.com\r\nBcc: b",
        "a\x00@example.com",
        "a\ud800@example.com",
        "a@exa\ud800mple.com",
        "Ada <a@example.com>",
        "a" * 65 + "@example.com",
    ],
)
def test_a_bad_address_is_refused_with_a_printable_reason(text):
    with pytest.raises(ValueError, match="is not an email address: ") as refusal:
        normal_email(text)
    assert str(refusal.value).isprintable()


@settings(derandomize=True, max_examples=200, deadline=None)
@given(
    st.text("aZ.İßẞς+e\u0308", min_size=1, max_size=5), st.text("aZ-İßẞς。e\u0308", min_size=1, max_size=5)
)
def test_normalising_twice_changes_nothing(local, label):
    try:
        email = normal_email(f"{local}@{label}.example")
    except ValueError:
        return
    assert normal_email(email) == email == normal_email(ascii_email(email))


def test_domains():
    assert normal_domain(" @XN--MNCHEN-3YA.example. ") == "münchen.example"
    assert ascii_email("a@münchen.example") == "a@xn--mnchen-3ya.example"
    with pytest.raises(ValueError, match="not a domain"):
        normal_domain("https://example.com")


@pytest.mark.parametrize(
    ("text", "country", "stored"),
    [
        ("+1 (555) 123-4567", None, "+15551234567"),
        ("(415) 555-0123 ext. 9", "us", "+14155550123"),
        ("030 / 901820", "DE", "+4930901820"),
        ("+49 (0)30 901820", "US", "+4930901820"),
        ("0044 20 7946 0958", None, "+442079460958"),
        ("02 3661 8300", "IT", "+390236618300"),
        ("\u202a+33 1 99 00 12 34\u202c", None, "+33199001234"),
    ],
)
def test_phones_become_e164(text, country, stored):
    assert normal_phone(text, country) == stored


@pytest.mark.parametrize(
    ("text", "country"),
    [
        ("4155550123", None),
        ("555-0123", "US"),
        ("call me", "US"),
        ("4.15556E+09", "US"),
        ("+999123456", None),
    ],
)
def test_a_bad_phone_is_refused(text, country):
    with pytest.raises(ValueError, match="is not a phone number"):
        normal_phone(text, country)


def test_the_shortcut_for_plain_phones_agrees_with_the_library():
    chance = random.Random(4)
    for region in sorted(phonenumbers.SUPPORTED_REGIONS):
        example = phonenumbers.example_number(region)
        digits, code = phonenumbers.national_significant_number(example), example.country_code
        for _ in range(20):
            kept = chance.randrange(len(digits))
            national = digits[:kept] + "".join(chance.choices("0123456789", k=len(digits) - kept))
            text = chance.choice([f"+{code}", f"+{code}0", f"{code}", "0", "8", ""]) + national
            try:
                ours = normal_phone(text, region)
            except ValueError:
                continue
            if not text.startswith("00"):
                parsed = phonenumbers.parse(text, region)
                assert ours == phonenumbers.format_number(parsed, phonenumbers.PhoneNumberFormat.E164)
                assert phonenumbers.is_possible_number(parsed)


def test_roles_and_free_mail():
    assert is_role_address("No-Reply+1@example.com")
    assert not is_role_address("inform@example.com")
    assert is_free_mail("gmail.com")
    assert is_free_mail("hotmail.co.uk")
    assert not is_free_mail("live.example.com")
