"""Recognising an automatic reply, such as an out-of-office."""

import re

from daemon.inbound.mail import Mail
from daemon.inbound.opt_outs import opts_out
from daemon.inbound.subjects import is_answer, untagged
from daemon.inbound.text import any_of, fold

_VENDOR_HEADERS = ("x-autoreply", "x-autorespond", "x-autoresponder", "x-autoreply-from", "x-mail-autoreply")
_AUTOMATIC = any_of(
    r"auto(?:mat(?:ic|ed))?[ -]?(?:reply|response|responder)|respuesta automatica|resposta automatica",
    r"automatische? (?:antwort|antwoord)|reponse automatique|risposta automatica|auto(?:matiskt )?svar",
    r"abwesenheits?(?:notiz|meldung|nachricht)|auto:",
)
_AWAY = any_of(
    r"out of (?:the |my )?office|ooo\b",
    r"away from (?:the |my )?(?:office|desk|e-?mail)|(?:am|i'm|be|currently) away",
    r"on (?:\w+ )?(?:vacation|holiday|leave|pto)\b|(?:limited|no) access to (?:my )?e-?mail",
    r"fuera de (?:la )?oficina|de vacaciones|ausente|ausencia",
    r"abwesen|au(?:ss)er haus|nicht im (?:buro|haus)|im urlaub|in elternzeit",
    r"absente?\b|absence|en conges?|en vacances|hors du bureau",
    r"fora do escritorio|(?:de|em) ferias|fuori (?:sede|ufficio)|afwezig",
)
_SAYS_AUTOMATIC = any_of(
    r"this is an? auto(?:mat(?:ic|ed))?[ -]?(?:reply|response|message)",
    r"(?:esta es una respuesta|esta e uma (?:resposta|mensagem)|este es un mensaje) automatic",
    r"dies ist eine automatisch|ceci est une? (?:reponse|message) automatique",
)
_ADDED_TO_SUBJECT = re.compile(r"[(\[]([^()\[\]]{3,40})[)\]]$")


def is_titled_automatic(mail: Mail) -> bool:
    """Whether the subject begins as "Automatic reply:" does."""
    return bool(_AUTOMATIC.match(untagged(mail.subject)))


def is_automatic(mail: Mail, words: str) -> bool:
    """Whether a program wrote it. `words` is the text without quotes.

    A person who answers "I am on holiday, write in May" has replied, so words about absence
    count only together with some sign in the headers.
    """
    if (
        mail.header("auto-submitted").lower().partition(";")[0].strip() not in ("", "no")
        or any(name in mail.headers and mail.header(name).lower() != "no" for name in _VENDOR_HEADERS)
        or "auto_reply" in (mail.header("precedence").lower(), mail.header("x-precedence").lower())
        or mail.header("x-apple-action").lower() == "vacation"
    ):
        return True
    subject, opening = untagged(mail.subject), " ".join(fold(words[:400]).split())
    if is_titled_automatic(mail) or _SAYS_AUTOMATIC.search(opening):
        return True
    if opts_out(words):
        return False  # the signs below are too weak to write again after a no
    if (added := _ADDED_TO_SUBJECT.search(subject)) and (
        _AUTOMATIC.match(added[1]) or _AWAY.fullmatch(added[1])
    ):
        return True
    if not is_answer(mail.subject) and (_AWAY.search(subject) or _AUTOMATIC.search(fold(mail.subject))):
        return True
    weak_sign = (
        mail.header("x-auto-response-suppress").lower() == "all"
        or mail.header("return-path") == "<>"
        or mail.header("precedence").lower() in ("bulk", "junk")
    )
    return weak_sign and bool(_AWAY.search(opening))
