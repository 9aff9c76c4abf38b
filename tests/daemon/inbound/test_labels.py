"""The examples are model-written and model-labelled."""

import pytest

from daemon.inbound.labels import label_text

EXAMPLES = {
    "unsubscribe": [
        "STOP",
        "Not interested. Stop.",
        "Hi Sam,\n\nStop\n\nAnn",
        "Please stop reaching out.",
        "The unsubscribe link is broken.",
        "Unsubscribe",
        "Not interested, please remove me from your list.",
        "Please don’t contact me\nagain.",
        "Take me off this list",
        "If you don't stop emailing me I will report you.",
        "I would like to unsubscribe.",
        "Por favor, dame de baja.",
        "No me escribas más.",
        "Bitte nehmen Sie mich aus Ihrem Verteiler.",
        "Bitte keine weiteren E-Mails.",
        "Merci de me désinscrire.",
        "Ne me contactez plus.",
        "Por favor, remova meu e-mail da lista.",
        "Não quero mais receber.",
    ],
    "not_interested": [
        "No thanks.",
        "I'll pass",
        "We're not really interested.",
        "Sounds interesting, but not a fit for us.",
        "I don't think we would be interested.",
        "No nos interesa, gracias.",
        "Wir haben leider kein Interesse.",
        "Cela ne nous intéresse pas.",
        "Je ne suis pas intéressé.",
        "Não tenho interesse.",
    ],
    "referral": [
        "I'm not the right person, please reach out to Bob.",
        "Bob handles this. I've cc'd him.",
        "No soy la persona indicada, habla con Luis.",
        "Bitte wenden Sie sich an Frau Weber.",
        "Je ne suis pas la bonne personne.",
        "Fale com a Joana.",
    ],
    "interested": [
        "Yes please!",
        "I'd love a demo",
        "Remove me from cc and send pricing to Bob.",
        "How does the unsubscribe feature work? I'm interested.",
        "Sounds great, let's talk on Thursday.",
        "Don't unsubscribe me, I am interested.",
        "I can't stop thinking about it. Can we talk?",
        "Tell me more.\n\nAnn\nTo unsubscribe from our mail, click here.",
        "I'm interested.\nUnsubscribe: https://go.seller.example/p/u/abc",
        "I'm interested\nAnn\nIf you'd rather not hear from me, reply \"unsubscribe\".",
        "Sí, me interesa.",
        "Das klingt interessant.",
        "Oui, volontiers.",
        "Tenho interesse, vamos conversar.",
    ],
    "neutral": [
        "",
        "Who is this?",
        "Thanks, received.",
        "I will stop by the office.",
        "Si tengo tiempo lo leo.",
    ],
}


@pytest.mark.parametrize(("text", "label"), [(text, label) for label in EXAMPLES for text in EXAMPLES[label]])
def test_label(text, label):
    assert label_text(text) == label
