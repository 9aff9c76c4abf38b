"""Reading a person's text as sentences, in which phrases can be looked for."""

import re

from daemon.inbound.text import any_of, fold

_NEGATED = re.compile(
    r"(?:\bnot|n't|\bdont|\bnever|\bno(?: need to)?|\bnao|\bnicht|\bpas|\bkeinen?) "
    r"(?:(?:want|wish|need|to|have|be|me|quiero|quero) ){0,3}$"
)
_GREETING = re.compile(r"^(?:hi|hello|hey|dear|hola|hallo|guten tag|bonjour|ola|oi)\b(?: \w+){0,3}[,!:\n]\s*")
_SIGNATURE = re.compile(r"(?m)^-- ?$")
# What a gateway puts above mail from outside, and the answer then carries along.
_BANNER = re.compile(
    r"\W*(?:(?:caution|warning|attention|achtung|precaucion|atencao|external)\b.*(?:outside|extern|au(?:ss)erhalb)"
    r"|you don't often get e-?mail).*\s*"
)
_LINK = r"(?:https?://|mailto:)"
# A line break inside a sentence is the mail program's. These are the writer's, or start a footer.
_BREAK = re.compile(
    rf"(?<=[.!?])\s+|\n\s*\n|\n(?=unsubscribe|if you|to |wenn sie|si (?:no|vous)|pour |para |.{{0,80}}\|"
    rf"|(?!{_LINK})\w.{{0,80}}{_LINK})"
)
_LEAVING = (
    r"(?:unsubscribe|opt[ -]out|be removed|stop receiving|abmelden|abbestellen|darse de baja|darte de baja"
    r"|desinscrire|desabonner|descadastrar|cancelar (?:a |sua )?inscricao)"
)
# Footers, ours or theirs: they offer a way out without asking for one.
_FOOTER = any_of(
    rf"(?:^to|you (?:can|may)(?: \w+)?|if you (?:\w+ ){{1,2}}to) {_LEAVING}(?! (?:me|us|my)\b)"
    r".{0,80}\b(?:click|visit|reply|use|here|at any|e-?mail|contact|send|follow|unsubscribe)\b",
    rf"(?:^pour vous|vous pouvez vous|^para(?: se)?) {_LEAVING}|^(?:don't|no longer) (?:want|wish) .{{0,60}}\?$",
    r"(?:click|here|reply \S+)(?: \w+){0,3} to (?:unsubscribe|opt[ -]out)|(?<!to )unsubscribe here",
    rf"{_LEAVING}(?: \||\W{{0,4}}{_LINK})|(?<=\| ){_LEAVING}|https?://\S{{1,200}}/p/",
    r"if you(?: do not| don't| no longer| would rather not|'d rather not"
    r"| prefer not)(?: wish| want)?(?: to)? (?:hear|receive|get)",
    rf"(?:wenn|falls) sie (?:\S+ ){{0,6}}(?:erhalten|bekommen) (?:mochten|wollen)|sie sich (?:\w+ ){{0,5}}{_LEAVING}",
    r"si no (?:desea|quiere)s? (?:recibir|seguir)|darse de baja|si vous ne (?:souhaitez|voulez) plus",
    r"(?:se|caso) (?:voce )?nao (?:desej|quiser|queira)\w* (?:mais )?receber",
)
_LEGAL_NOTICE = any_of(
    r"intended recipient|received this (?:\w+ )?(?:in error|by mistake)|irrtumlich|(?:par|por) (?:erreur|error|engano)"
)
_FIRST_PERSON = any_of(r"(?:i|me|my|ich|mich|je|moi|mon|mi|meu)\b")


def gap(words: int) -> str:
    """A pattern for up to so many words."""
    return rf"(?:[\w'-]+ ){{0,{words}}}"


def first_line(text: str) -> str:
    """Folded, and after the greeting."""
    opening = fold(text.strip()[:1000])
    if banner := _BANNER.match(opening):
        opening = opening[banner.end() :]
    return _GREETING.sub("", opening[:300]).partition("\n")[0]


def sentences(text: str) -> str:
    """Folded, on one line with ` | ` between them, without the signature, footers and legal notices."""
    body = fold(_SIGNATURE.split(text[:5000], maxsplit=1)[0])
    found = (" ".join(one.split()) for one in _BREAK.split(body))
    return " | ".join(one for one in found if not _is_boilerplate(one))


def _is_boilerplate(sentence: str) -> bool:
    # "I got this in error, remove me" is no notice.
    if _LEGAL_NOTICE.search(sentence) and (
        sentence.startswith("if you") or not _FIRST_PERSON.search(sentence)
    ):
        return True
    return bool(_FOOTER.search(sentence))


def affirms(pattern: re.Pattern[str], words: str) -> bool:
    """Whether a phrase is there without a "not" before it."""
    return any(not _is_negated(words[max(0, m.start() - 40) : m.start()]) for m in pattern.finditer(words))


def _is_negated(before: str) -> bool:
    # "If you don't stop writing" asks for it all the same.
    return bool(_NEGATED.search(before)) and not re.search(
        r"(?:if|why|can|could|will) (?:you |do|not)", before
    )
