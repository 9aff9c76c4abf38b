"""The words that, as the whole of a text message, opt a person out or back in."""

import re

from daemon.model.callbacks import Consent

_STOP = {"stop", "stopall", "unsubscribe", "cancel", "end", "quit", "revoke", "optout"}
# The button that Meta offers for marketing templates.
_STOP_BUTTON = "stoppromotions"
_START = {"start", "unstop", "yes"}


def consent_in(words: str) -> Consent | None:
    word = _bare(words)
    if word in _STOP or word == _STOP_BUTTON:
        return "stop"
    return "start" if word in _START else None


def is_also_an_answer(words: str) -> bool:
    """Whether a keyword that opts in is, from someone who never opted out, simply a reply."""
    return _bare(words) == "yes"


def _bare(words: str) -> str:
    return re.sub(r"\W+", "", words).casefold()
