"""Separating what someone wrote from what they quoted.

Answers between and below quoted lines are kept: losing one could lose a "please stop".
"""

import re

from daemon.inbound.text import any_of, fold

_WROTE = any_of(
    r"wrote|writes|escribio|schrieb|a ecrit|escreveu|ha scritto|schreef|skrev|kirjoitti|napisal|pisze",
    r"написал|пишет",
)
_OPENS_ATTRIBUTION = re.compile(r"(?:on|el|am|le|em|no dia|il|op|den|pa)\b.*\d|\d{1,4}[./-]\d\d?[./-]\d")
_DATED = re.compile(r"\d{1,2}:\d\d|\d{4}|\d{1,2}[/.]\d{1,2}[/.]\d\d")
_SEPARATOR = re.compile(
    r"[-_=* ]{2,80}(?:original (?:message|mail)|forwarded message|reply message|mensaje original"
    r"|ursprungliche nachricht|original-?nachricht|message d'origine|mail original|mensagem original"
    r"|messaggio originale|oorspronkelijk bericht|ursprungligt meddelande)"
)
_FROM = re.compile(r"\*?(?:from|de|von|da|van|fran|fra|od|от|差出人|发件人) ?\*?:")
_OTHER_HEADER = re.compile(
    r"\*?(?:sent|date|to|subject|enviad[oa](?: e[lm])?|fecha|para|asunto|gesendet|datum|an|betreff|envoye"
    r"|a|objet|data|assunto|inviato|oggetto|verzonden|aan"
    r"|skickat|till|amne|sendt|кому|送信日時|宛先|发送时间) ?\*?:"
)
_OUR_FOOTER = re.compile(r"/p/u/|^Unsubscribe\W*(?:$|https?:|mailto:)")
_RULE = re.compile(r"[-_=]{5,}")
# A short line, such as "please remove me", may be just what our mail told them to answer.
_SHORTEST_ECHO = 30
_MOST_LINES_COMPARED = 200


def own_words(text: str) -> str:
    """The text without quoted lines, the lines that introduce them, or a pasted earlier mail."""
    lines = text.split("\n")
    folded = [fold(line[:500]).strip() for line in lines]
    kept: list[str] = []
    at = 0
    while at < len(lines):
        if _starts_pasted_mail(folded, at):
            break
        if length := _attribution_length(folded, at):
            at += length
            following = next((line for line in folded[at : at + 5] if line), "")
            if not following.startswith(">"):
                break
            continue
        if not folded[at].startswith(">"):
            kept.append(lines[at].rstrip())
        at += 1
    while kept and (not kept[-1] or _RULE.fullmatch(kept[-1].strip())):
        kept.pop()
    return re.sub(r"\n{3,}", "\n\n", "\n".join(kept)).strip()


def without_echo(words: str, ours: str) -> str:
    """Without lines of our own mail, for mail programs that quote in a way that `own_words` misses."""
    ours = " ".join(ours.split())
    lines = ((line, " ".join(line.split())) for line in words.split("\n", _MOST_LINES_COMPARED))
    return "\n".join(
        line for line, plain in lines if len(plain) < _SHORTEST_ECHO or plain not in ours
    ).strip()


def below_echo(text: str, ours: str) -> str:
    """What someone wrote under an unmarked copy of our mail. Nothing, unless that copy is found."""
    ours = " ".join(ours.split())
    lines = [" ".join(line.split()) for line in text.split("\n")[:_MOST_LINES_COMPARED]]
    echoes = [at for at, line in enumerate(lines) if len(line) >= _SHORTEST_ECHO and line in ours]
    if not echoes:
        return ""
    rest = (
        line
        for line in lines[echoes[-1] :]
        if not line or (line not in ours and not _OUR_FOOTER.search(line))
    )
    return own_words("\n".join(rest))


def _starts_pasted_mail(lines: list[str], at: int) -> bool:
    if _SEPARATOR.match(lines[at]):
        return True
    return bool(_FROM.match(lines[at])) and any(_OTHER_HEADER.match(line) for line in lines[at + 1 : at + 5])


def _attribution_length(lines: list[str], at: int) -> int:
    """How many lines "On Monday, Ann wrote:" takes up here, as mail programs wrap it; 0 if it is none."""
    if not lines[at] or lines[at].startswith(">"):
        return 0
    for length in (1, 2, 3) if _OPENS_ATTRIBUTION.match(lines[at]) else (1,):
        last = lines[at : at + length][-1]
        if not last or (length > 1 and _OPENS_ATTRIBUTION.match(last)):
            break
        whole = " ".join(lines[at : at + length])
        signs = [_WROTE.search(whole), _DATED.search(whole), "@" in whole]
        quote_follows = any(line.startswith(">") for line in lines[at + length : at + length + 2])
        if whole.endswith(":") and sum(map(bool, signs)) >= 2 and (signs[0] or quote_follows):
            return length
        if whole.endswith(":") and signs[0] and quote_follows:
            return length
    return 0
