"""Whether a person asks not to be written to again.

An opt-out suppresses for good, so the phrases name what is to stop: people also leave the copy line,
cancel meetings and ask about a product's unsubscribe links.
"""

import re

from daemon.inbound.phrases import affirms, first_line, gap, sentences
from daemon.inbound.text import any_of, fold

_ENDS = r"(?=\s*(?:$|[^\w\s'-]))"
_MAILS = r"(?:e-?mails?|mails?|messages?|texts|mailings|communications?|correspondence|follow[ -]?ups|spam)\b"
_NOT_A_LIST = (
    rf"(?! (?:from|off|of) {gap(2)}(?:b?cc|copy|invit\w+|meeting|call|calendar|waitlist)\b(?! list))"
)
_NOT_FOR_GOOD = r"(?! (?:before|until|during|this week)\b|[\w ]{0,20}, (?:just |please )?(?:use|call|ring)\b)"
# As a noun, or as what other people do, it is a topic and not a request.
_NOT_A_TOPIC = (
    r"(?<!the )(?<!\ban )(?<!users )(?<!people )(?<!customers )(?<!recipients )(?<!they )"
    r"(?:unsub(?:scribe)?|unsuscribe|unsubcribe|opt(?:ing)?[ -](?:me |us )?out)\b"
    r"(?! (?:link|button|rate|feature|page|option|handling|header|management|requests|lists)s?\b)"
)

_ENGLISH = (
    _NOT_A_TOPIC,
    r"unsubscribe link (?:\w+ )?(?:does not|doesn't|broken|not work)|leave (?:me|us) alone",
    rf"(?:remove|delete|erase) (?:me|us)\b{_NOT_A_LIST}",
    rf"(?:remove|delete|erase) (?:my|our) (?!old ){gap(1)}"
    rf"(?:e-?mail|address|data|details|info|name|number|contact)\w*\b{_NOT_A_LIST}",
    r"(?:remove|delete|erase) this (?:(?:e-?mail )?address|number)|remove this e-?mail",
    rf"(?:remove|delete|erase) (?:\S+ ){{0,3}}from your {gap(2)}(?:list|database|records|crm)",
    rf"(?:take|get) (?:me|us|my \w+(?: address)?){_NOT_A_LIST} off|(?:drop|exclude) (?:me|us){_NOT_A_LIST} from",
    rf"(?:be )?(?:removed|taken off) {gap(3)}(?:list|database)|remove from {gap(2)}list",
    rf"(?:like|want|wish|ask) to be (?:unsubscribed|removed{_ENDS})|(?:erasure|deletion) of my",
    r"(?<!want to )(?<!we need to )(?<!like to )(?<!help us )(?<!we )(?:stop|quit|cease|refrain from) "
    r"(?:e-?mailing|mailing|sending|contacting|writing|spamming|messaging|texting"
    r"|bothering|reaching out|following up)",
    r"stop (?:receiving|getting) (?:these|your|e-?mails|messages)",
    rf"(?:stop|cease) (?:these|the|your|all|with the) {gap(1)}(?:{_MAILS}|contact)|cease and desist",
    rf"(?<!have )(?<!had )(?<!got )(?<!received )no (?:more|further) (?:{_MAILS}|contact\b)(?! needed)",
    rf"(?:do not|don'?t|never) (?:ever )?(?:contact|e-?mail|write to|message|text) (?:me|us|this)\b"
    rf"{_NOT_FOR_GOOD}",
    rf"do[ -]not[ -](?:contact|e-?mail)(?: list|{_ENDS})",
    rf"(?:do not|don'?t|no longer) (?:want|wish) (?!to (?:lose|miss)){gap(3)}"
    r"(?:e-?mails|messages|contacted|hear from|receive these)",
    rf"(?:do not|don'?t) send (?:me |us )?(?:any ?more|further|more|(?:any|these) {_MAILS})",
    r"(?:do not|don'?t) (?:reach out|write|follow up) (?:to \w+ )?again",
    r"(?<!if )(?<!whether )this is spam|lose my (?:e-?mail|address|number)",
)
_SPANISH = (
    r"(?:dar|de[mn]|da)\w* de baja|(?:solicito|quiero) la baja|(?:elimin|borr|quit|sac|saqu)\w+(?:me|nos) de",
    r"(?:elimin|borr)\w+ (?:mis datos|mi (?:correo|direccion|e-?mail))|me (?:den?|des) de baja",
    r"dej\w+ de (?:enviar|escribir|mandar|contactar)|no (?:quiero|deseo) (?:recibir|que me (?:contact|escrib|envi))",
    r"no (?:me|nos) (?:escriba|contacte|vuelva|(?:envie|mande)(?!\w* (?:el|la|un|una) ))",
    r"no (?:enviar|mandar|envien?)(?:me)? mas",
)
_GERMAN = (
    rf"(?<!termin )(?:abmelden|abbestellen|austragen)|(?:tragen|melden) sie (?:mich|uns) {gap(4)}(?:aus|ab)\b",
    r"(?:aus|von) (?:ihre[mr]|de[mr]|eure[mr]|deine[mr]) (?:verteiler|liste|mailingliste|datenbank)(?! der )",
    r"keine (?:weiteren? (?:e-?mails|mails|nachrichten|kontakt)|(?:e-?mails|mails|nachrichten|werbung) mehr)",
    rf"keine (?:e-?mails|mails|nachrichten) {gap(3)}(?:mehr (?:erhalten|bekommen)|von ihnen erhalten)",
    rf"(?:mochte|will|mochten|wollen) {gap(2)}keine (?:e-?mails|mails|nachrichten)",
    rf"(?:loschen|entfernen|streichen) sie {gap(1)}(?:meine|mich)|nicht mehr (?:kontaktier|anschreib)",
    rf"meine (?:daten|adresse|e-?mail-?adresse) {gap(2)}(?:loschen|entfernen)|widerspreche {gap(5)}(?:daten|werb)",
    rf"(?:kontaktieren|schreiben) sie (?:mich|mir|uns) {gap(1)}nicht (?:mehr|wieder)",
    r"(?:von weiteren|unterlassen sie (?:\w+ )?weitere) (?:e-?mails|mails|nachrichten|kontakt|zusendung)",
    r"horen sie (?:bitte )?auf,? (?:mir|mich|uns)",
)
_FRENCH = (
    r"desinscri(?:re|vez|s|ption\b)|desabonne|supprimer (?:mon adresse|mes (?:donnees|coordonnees))",
    r"(?:retirez|supprimez|enlevez)[ -](?:moi|nous|mon adresse|mes (?:donnees|coordonnees))",
    r"(?:me|nous) (?:retirer|supprimer|enlever) de|ne (?:me |m'|nous )(?:contactez|ecrivez|envoyez) plus",
    r"ne plus (?:me |m'|nous |etre )?(?:contact|ecrire|envoyer|recevoir|sollicit)",
    r"plus (?:recevoir|etre (?:contact|sollicit|demarch))|(?:arretez|cessez) de m",
)
_PORTUGUESE = (
    r"descadastr|cancelar? (?:a |minha )?(?:inscricao|subscricao)|sair d(?:a|essa|esta) (?:sua )?lista",
    r"(?:remov|retir|exclu|tir)\w+(?:-me|(?: os?)? meus? (?:e-?mail|contato|contacto|nome|dados|endereco|numero))",
    r"me (?:remov|retir|exclu|tir)\w+ d|nao (?:quero|desejo) (?:mais )?receber",
    r"(?:parem?|para) de (?:me )?(?:enviar|mandar)",
    r"nao (?:me )?(?:envie|enviar|mande|mandar|contacte|contate|entre)m? mais",
)
_REQUEST = any_of(*_ENGLISH, *_SPANISH, *_GERMAN, *_FRENCH, *_PORTUGUESE)
_LEAVES_A_MEETING = re.compile(r"(?:fur den|vom|von dem) termin [^|]{0,60}?abmelden")

_POLITE = r"(?:please|pls|just|thanks|thank you|por favor|bitte|danke|merci|svp|obrigad[oa]|gracias)"
_ONE_WORD = re.compile(
    rf"\W*(?:(?:not interested|no thanks?),? )?(?:{_POLITE},? )?"
    r"(?:stop(?: ?all| it| this| now)?|stopp|remove|baja|basta"
    rf"|arret|parar?|pare|sair|remover|abmeldung)(?:,? {_POLITE})?\W*"
)
# A link on the next line is their signature's, unless it is ours.
_BARE_UNSUBSCRIBE = re.compile(r"unsubscribe\n(?!\S*/p/|<)")
_AS_A_SUBJECT = re.compile(
    rf"(?:{_POLITE} )?(?:unsubscribe(?: me)?|opt[ -]out"
    rf"|(?:remove me|take me off)(?: from)?(?: \w+){{0,2}} list|remove me"
    rf"|abmelden|desinscription|darme de baja|descadastrar)(?: {_POLITE})?\W*"
)


def opts_out(text: str) -> bool:
    """Judges someone's own words."""
    if any(map(_ONE_WORD.fullmatch, re.split(r"[.!]", first_line(text)))):
        return True
    if _BARE_UNSUBSCRIBE.match(fold(text.lstrip()[:200])):
        return True
    return affirms(_REQUEST, _LEAVES_A_MEETING.sub("", sentences(text)))


def subject_opts_out(subject: str, ours: str = "") -> bool:
    """Whether the request is the subject, or was added to ours. Our own words there must not count."""
    subject = fold(subject[:300]).replace(fold(ours), "", 1)
    parts = [part.strip() for part in re.split(r" - |[:()\[\]]", subject)]
    return bool(_ONE_WORD.fullmatch(subject)) or any(map(_AS_A_SUBJECT.fullmatch, parts))
