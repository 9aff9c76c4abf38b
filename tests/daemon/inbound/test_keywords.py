import pytest

from daemon.inbound.keywords import consent_in


@pytest.mark.parametrize(
    ("words", "consent"),
    [
        *((word, "stop") for word in ("STOP", "StopAll", "unsubscribe", "Cancel", "END", "quit", "REVOKE")),
        (" stop.\n", "stop"),
        ("Opt-out", "stop"),
        ("Stop promotions", "stop"),
        *((word, "start") for word in ("START", "unstop", "Yes!")),
        ("Can you cancel the 3pm and do 4?", None),
        ("Yes please", None),
        ("", None),
    ],
)
def test_only_a_whole_message_is_a_keyword(words, consent):
    assert consent_in(words) == consent
