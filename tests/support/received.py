"""Mail as it comes back: answers, absence notices, bounces and complaints."""

from email.message import EmailMessage
from email.utils import make_msgid


def letter(
    text="Thanks.", *, sender="ann@acme.example", subject="Re: Hello", answers=None, html=None, **headers
):
    """A mail from a person. Further headers are given as `Auto_Submitted="auto-replied"`."""
    mail = EmailMessage()
    fields = {"From": sender, "To": "sam@seller.example", "Subject": subject}
    fields["Message-ID"] = make_msgid(domain="acme.example")
    if answers:
        fields |= {"In-Reply-To": answers, "References": answers}
    for name, value in (fields | {name.replace("_", "-"): value for name, value in headers.items()}).items():
        mail[name] = value
    if html:
        mail.set_content(html, subtype="html")
    else:
        mail.set_content(text)
    return mail.as_bytes()


def _report(kind, fields, about, to):
    enclosed = f"Message-ID: {about}\n" if about else ""
    return f"""\
From: Mail Delivery System <MAILER-DAEMON@relay.example>
To: sam@seller.example
Subject: Report
Message-ID: {make_msgid(domain="relay.example")}
Auto-Submitted: auto-replied
MIME-Version: 1.0
Content-Type: multipart/report; report-type={kind}; boundary="part"

--part
Content-Type: text/plain

A report follows.
--part
Content-Type: message/{kind}

{fields}
--part
Content-Type: message/rfc822

{enclosed}From: sam@seller.example
To: {to}
Subject: Hello

Hello there.
--part--
""".encode()


def bounce(to, answer="550 5.1.1 User unknown", *, about=None, action="failed"):
    """An RFC 3464 report that quotes the recipient's server."""
    fields = (
        f"Reporting-MTA: dns; relay.example\n\nFinal-Recipient: rfc822; {to}\nAction: {action}\n"
        f"Status: {answer.split()[1]}\nDiagnostic-Code: smtp; {answer}\n"
    )
    return _report("delivery-status", fields, about, to)


def complaint(to, *, about=None, feedback_type="abuse"):
    """An RFC 5965 report."""
    return _report("feedback-report", f"Feedback-Type: {feedback_type}\nVersion: 1\n", about, to)
