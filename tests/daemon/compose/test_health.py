import pytest

from daemon.compose.health import judge
from daemon.model.previews import HealthQuestion

GOOD = "<p>Hi {{ first_name }}, " + "I read your note on the new API and had an idea for you. " * 3 + "</p>"


def test_a_plain_personal_mail_has_no_issues():
    verdict = judge(HealthQuestion(subject="An idea for {{ COMPANY }}", body_html=GOOD))
    assert (verdict.score, verdict.issues) == (100, [])


@pytest.mark.parametrize(
    ("subject", "body", "code", "field"),
    [
        ("Act now", GOOD, "spam_phrase", "subject"),
        ("Idea", GOOD + "Click <b>here</b>", "spam_phrase", "body_html"),
        ("READ THIS today", GOOD, "capitals", "subject"),
        ("Idea", GOOD.upper(), "capitals", "body_html"),
        ("Really?!", GOOD, "punctuation", "subject"),
        ("Idea", GOOD + '<a href="https://a.example">a</a>' * 4, "links", "body_html"),
        ("Idea", GOOD + '<a href="https://bit.ly/a">a</a>', "links", "body_html"),
        ("Idea " * 20, GOOD, "length", "subject"),
        ("Idea", GOOD * 10, "length", "body_html"),
        ("Idea", "<p>Hi</p>", "length", "body_html"),
    ],
)
def test_each_fault_is_named_and_lowers_the_score(subject, body, code, field):
    verdict = judge(HealthQuestion(subject=subject, body_html=body))
    assert [(issue.code, issue.field) for issue in verdict.issues] == [(code, field)]
    assert verdict.score == 100 - verdict.issues[0].penalty < 100
