"""What a person's answer means, by rules for English, Spanish, German, French and Portuguese."""

import re

from daemon.inbound.text import any_of, fold
from daemon.model.inbox import Label


def _gap(words: int) -> str:
    return rf"(?:[\w'-]+ ){{0,{words}}}"


_UNSUBSCRIBE = any_of(
    r"(?<!the )(?<!an )unsub(?:scribe)?\b|opt(?:ing)?[ -](?:me |us )?out|cease and desist|leave (?:me|us) alone",
    rf"(?:remove|delete|erase) (?!\w+ from (?:the )?b?cc)(?:me|us|(?:my|our"
    rf"|this) {_gap(1)}(?:e-?mail|address|data|details|info|name|number))",
    rf"take (?:me|us|my \w+) off|(?:be )?(?:removed|taken off) {_gap(3)}(?:list|database)",
    r"(?:stop|quit) (?:e-?mailing|mailing|sending|contacting|writing|spamming|messaging|texting|bothering)",
    r"stop (?:these|the|your|all) (?:e-?mails|messages|texts)",
    r"no (?:more|further) (?:e-?mails|messages|contact)",
    r"(?:do not|don'?t|never) (?:ever )?(?:contact|e-?mail"
    r"|write to|message|text) (?:me|us|this)(?! (?:before|until))",
    rf"(?:do not|don'?t|no longer) (?:want|wish) {_gap(3)}(?:e-?mails|messages|contacted|hear from)",
    r"(?:do not|don'?t) send (?:me |us )?(?:any ?more|further|more)|this is spam",
    r"(?:dar|de[mn]|da)\w* de baja|(?:solicito|quiero) la baja|(?:elimin|borr|quit|sac|saqu)\w+(?:me|nos) de",
    r"(?:elimin|borr)\w+ (?:mis datos|mi (?:correo|direccion|e-?mail))",
    r"dej\w+ de (?:enviar|escribir|mandar|contactar)",
    r"no (?:me|nos) (?:escriba|envie|mande|contacte|vuelva)\w*|no (?:quiero|deseo) recibir",
    rf"abmelden|abbestellen|austragen|(?:tragen|melden) sie (?:mich|uns) {_gap(4)}(?:aus|ab)\b",
    r"(?:aus|von) (?:ihre[mr]|de[mr]|eure[mr]|deine[mr]) (?:verteiler|liste|mailingliste|datenbank)",
    r"keine (?:weiteren (?:e-?mails|mails|nachrichten)|(?:e-?mails|mails|nachrichten|werbung) mehr)",
    rf"loschen sie {_gap(1)}(?:meine|mich)|nicht mehr (?:kontaktier|anschreib)",
    rf"(?:kontaktieren|schreiben) sie (?:mich|mir|uns) {_gap(1)}nicht (?:mehr|wieder)",
    r"desinscri(?:re|vez|s|ption)|desabonne",
    r"(?:retirez|supprimez|enlevez)[ -](?:moi|nous|mon adresse|mes donnees)",
    r"(?:me|nous) (?:retirer|supprimer|enlever) de|ne (?:me |m'|nous )(?:contactez|ecrivez|envoyez) plus",
    r"ne plus (?:me |m'|nous |etre )?(?:contact|ecrire|envoyer|recevoir)",
    r"plus recevoir|(?:arretez|cessez) de m",
    r"descadastr|cancelar? (?:a |minha )?(?:inscricao|subscricao)",
    r"(?:remov|retir|exclu|tir)\w+(?:-me| o meu| meu)",
    r"me (?:remov|retir|exclu|tir)\w+ d|nao (?:quero|desejo) (?:mais )?receber",
    r"parem? de (?:me )?(?:enviar|mandar)",
    r"nao (?:me )?(?:envie|mande|contacte|contate|entre)m? mais",
    r"unsubscribe link (?:\w+ )?(?:does not|doesn't|broken|not work)",
    r"(?:stop|quit) (?:reaching out|following up)|(?:do not|don'?t) (?:reach out|write|follow up) (?:to \w+ )?again",
    rf"remove from {_gap(2)}list|lose my (?:e-?mail|address|number)|supprimer (?:mon adresse|mes donnees)",
    rf"keine (?:e-?mails|mails|nachrichten) {_gap(3)}(?:erhalten|bekommen)",
)
_ONE_WORD_STOP = re.compile(
    r"\W*(?:please )?(?:stop(?: ?all)?|stopp|remove|baja"
    r"|basta|arret|parar?|pare|sair|remover)(?:,? please)?\W*"
)
_REFERRAL = any_of(
    rf"(?:not|wrong) {_gap(2)}(?:person|contact)\b",
    rf"(?:right|best|better) (?:person|contact) {_gap(3)}(?:is|would be)",
    r"(?:reach out to|talk to|speak (?:to|with)|get in touch with|(?:please|should|can|try) contact(?:ing)?) "
    r"(?!me\b|us\b|you|him\b|them\b|someone|an?\b)",
    r"(?:cc'?e?d|cc'?ing|copied|copying|loop(?:ing|ed) in) (?!me\b)|forward(?:ed|ing) (?:this|it|your)",
    r"(?:handles|is (?:responsible for|in charge of)|looks after) (?:this|that|these|our)",
    r"no longer (?:work|with)",
    r"no soy (?:la persona|el responsable|quien)",
    r"(?:contact|habl|escrib)[ae]n? (?:con|a) (?!nosotros)|en copia",
    r"(?:ponte|pongase) en contacto con (?!nosotros)",
    r"persona (?:indicada|adecuada|responsable) es|he reenviado",
    rf"nicht (?:der|die) richtige|nicht zustandig|zustandig ist|wenden sie sich {_gap(2)}an (?!mich|uns\b)",
    r"ansprechpartner(?:in)? (?:\w+ )?ist|weitergeleitet",
    r"pas (?:la bonne personne|le bon (?:interlocuteur|contact))|adressez-vous a|voyez avec",
    r"(?:contactez|veuillez contacter|merci de contacter) (?!moi|nous)|j'ai (?:transmis|transfere)|en copie",
    r"nao sou (?:a pessoa|o responsavel|a responsavel)|(?:fale|entre em contato) com |encaminhei|em copia",
    r"(?:pessoa certa|responsavel) e ",
    r"is the (?:right|best) (?:person|contact)|(?:try|e-?mail|contact|ask) (?:\S+@|\w+ instead)|not me\W+ask",
    r"left the company|reach out to (?:him|her|them)|ist (?:\w+ ){1,3}zustandig|quem cuida",
    rf"(?:kontaktieren|contacte|contate|contactez) {_gap(3)}(?:kolleg|colega|companer|collegue)",
)
_NOT_INTERESTED = any_of(
    rf"(?:not|no longer|never|\w+n't|arent|isnt) {_gap(2)}(?:interest(?:ed|ing)|of interest)",
    r"uninterested|no interest",
    rf"don't think {_gap(4)}(?:interested|fit)",
    r"no,? thank|not (?:a |the )?(?:good |right )?(?:fit|priority)|not (?:for (?:me|us)|relevant|looking)",
    r"not (?:right now|now|at this (?:time|point|stage)|at the moment)",
    r"(?:'ll|will|to) pass\b(?! (?:this|it|your))",
    r"(?:do not|don'?t) (?:need|want|have (?:a |the |any )?(?:need|budget))",
    r"no (?:need\b(?! to)|budget)|all set\b",
    r"already (?:have|use|using|work with)|happy with (?:our|my|what)",
    rf"no (?:me |nos |le )?interesa|no (?:estoy|estamos) {_gap(1)}interesad|no,? gracias|no (?:lo )?necesit",
    r"(?:no tengo|no tenemos|sin|no es de (?:mi|nuestro)) interes|ya (?:tenemos|contamos|trabajamos)",
    rf"kein(?:en|erlei)? {_gap(1)}(?:interesse|bedarf)",
    rf"nicht {_gap(2)}(?:interess|relevant)|nein,? danke|uninteress",
    rf"interessiert {_gap(2)}nicht|haben (?:bereits|schon) eine",
    rf"(?:pas|plus|aucun) {_gap(2)}(?:interess|interet|d'interet|besoin)|interesse (?:pas|plus)|non,? merci",
    r"(?:avons|utilisons) deja|pas donner suite",
    rf"(?:nao|sem) {_gap(2)}interess|nao,? obrigad|nao (?:preciso|precisamos)|ja (?:temos|usamos)",
    r"(?:i|we)'ll pass\b(?! (?:this|it|your))|thanks?(?: you)?,? but (?:no\b|we(?:'re| are) (?:good|fine))",
    r"no plans to|went with (?:another|a different)|not a good time|(?:not|isn't) something (?:we|i)\b",
    r"(?:por ahora|de momento) no\b|pas pour le moment|(?:agora|no momento) nao",
)
_ONE_WORD_NO = re.compile(r"\W*(?:no|nope|nein|non|nao)\W*")
_INTERESTED = any_of(
    r"interested|interesting|intrigued|sounds? (?:\w+ )?(?:good|great|like a plan)|tell me more|yes,? please",
    r"let'?s (?:talk|chat|meet|do|set|schedule|book|connect|discuss)|(?:love|like|happy|keen|glad|open) to "
    r"(?:talk|chat|meet|hear|learn|know|see|discuss|connect|try|jump|hop)",
    rf"(?:schedule|book|set up|arrange|have) {_gap(2)}(?:call|meeting|demo|chat)",
    r"(?:call|ring) me|give me a call",
    rf"(?:send|share) {_gap(3)}(?:details|info|pricing|prices|quote|proposal|deck|invite|link)",
    r"works for (?:me|us)",
    r"how much|what(?:'s| is| does| are) (?:the |your |it )(?:pric|cost)",
    r"are you (?:free|available)|count me in",
    r"(?:can|could|shall) we (?:talk|chat|meet|speak)|sign (?:me|us) up",
    r"(?:me|nos) interesa|interesad[oa]|interesante|hablemos",
    r"agend(?:ar|emos)|(?:me|nos) (?:gustaria|encantaria)",
    r"(?:love|like|want) an? (?:demo|call|quote|trial)|please contact me|your availability",
    r"mas informacion|cuanto cuesta|llam[ae]me|podemos (?:hablar|conversar|falar|marcar|reunir)",
    r"interessiert|interessant|interesse\b",
    r"klingt (?:\w+ )?(?:gut|spannend)|lassen sie uns|termin\b|sehr gerne?",
    r"mehr (?:informationen|infos|erfahren)|rufen sie mich|was kostet",
    r"interessee?s?\b|volontiers|avec plaisir|rendez-vous",
    r"en savoir plus|plus d'informations|appelez-moi|discutons",
    r"interessad[oa]|vamos (?:conversar|marcar|agendar|falar)",
    r"gostaria de|mais (?:informacoes|detalhes)|quanto custa",
)
_ONE_WORD_YES = re.compile(
    r"\W*(?:yes|yep|yeah|sure|absolutely|definitely|ja|oui|sim|claro|gerne)\b|\W*si\s*(?:[,.!]|$)"
)

_NEGATED = re.compile(
    r"(?:\bnot|n't|\bdont|\bnever|\bno(?: need to)?|\bnao|\bnicht|\bpas|\bkeinen?) "
    r"(?:(?:want|wish|need|to|have|me|quiero|quero) ){0,3}$"
)
_GREETING = re.compile(r"^(?:hi|hello|hey|dear|hola|hallo|guten tag|bonjour|ola|oi)\b(?: \w+){0,3}[,!:\n]\s*")
_SIGNATURE = re.compile(r"(?m)^-- ?$")
# Footers, ours or theirs, and legal notices: they speak of unsubscribing without asking for it.
_BOILERPLATE = any_of(
    r"(?:^to|you can|you may) (?:unsubscribe"
    r"|opt[ -]out)(?: \w+){0,5},? (?:click|visit|reply|use|here|at any)",
    r"(?:click|here|reply \S+)(?: \w+){0,3} to (?:unsubscribe|opt[ -]out)|unsubscribe (?:here|\|)",
    r"unsubscribe\W{0,4}(?:https?|mailto):|https?://\S{1,200}/p/",
    r"if you(?: do not| don't| no longer| would rather not|'d rather not"
    r"| prefer not)(?: wish| want)?(?: to)? (?:hear|receive|get)",
    r"intended recipient|received this (?:\w+ )?in error|irrtumlich|(?:par|por) (?:erreur|error|engano)",
)


def label_text(text: str) -> Label:
    """The label of someone's own words: a mail without its quotes, an SMS or a WhatsApp message."""
    words = _sentences(text)
    opening = _GREETING.sub("", fold(text.strip()[:300]))
    first_line = opening.partition("\n")[0]
    if any(map(_ONE_WORD_STOP.fullmatch, re.split(r"[.!]", first_line))) or _affirms(_UNSUBSCRIBE, words):
        return "unsubscribe"
    refuses = _ONE_WORD_NO.fullmatch(first_line) or _NOT_INTERESTED.search(words)
    accepts = _ONE_WORD_YES.match(first_line) or _affirms(_INTERESTED, words)
    # "Sounds good, I am copying my colleague" is interest, not a hand-over.
    if _affirms(_REFERRAL, words) and (refuses or not accepts or _names_another(words)):
        return "referral"
    if refuses:
        return "not_interested"
    return "interested" if accepts else "neutral"


def _sentences(text: str) -> str:
    """Folded, on one line, without the signature and boilerplate."""
    body = fold(_SIGNATURE.split(text[:5000], maxsplit=1)[0])
    # A line break inside a sentence is the mail program's; one before a blank line is the writer's.
    sentences = (
        " ".join(one.split()) for one in re.split(r"(?<=[.!?])\s+|\n\s*\n|\n(?=unsubscribe|if you|to )", body)
    )
    return " | ".join(one for one in sentences if not _BOILERPLATE.search(one))


def _affirms(pattern: re.Pattern[str], words: str) -> bool:
    return any(not _is_negated(words[max(0, m.start() - 40) : m.start()]) for m in pattern.finditer(words))


def _is_negated(before: str) -> bool:
    # "If you don't stop writing" asks for it all the same.
    return bool(_NEGATED.search(before)) and not re.search(
        r"(?:if|why|can|could|will) (?:you |do|not)", before
    )


def _names_another(words: str) -> bool:
    return bool(
        re.search(r"(?:not|wrong|no soy|nicht|pas|nao sou) (?:\w+ ){0,2}(?:pers|richtige|pessoa)", words)
    )
