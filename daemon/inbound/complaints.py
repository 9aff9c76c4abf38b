"""Recognising a mailbox provider's report that someone marked our mail as spam."""

import re

from daemon.inbound.mail import Mail, addresses

# Feedback of these types is about something other than a person's objection.
_NO_COMPLAINT = re.compile(r"(?im)^feedback-type:\s*(?:auth-failure|not-spam|dkim)")
_SES_COMPLAINT = re.compile(r'"complainedRecipients"\s*:\s*\[([^\]]{0,5000})\]')
_SUBJECT = re.compile(r"(?i)complaint about message|(?:abuse|feedback) report")


def from_feedback_loop(mail: Mail) -> bool:
    """Whether the headers alone suggest a complaint."""
    return bool(_SUBJECT.search(mail.subject)) or mail.sender.endswith("@sns.amazonaws.com")


def read_complaint(mail: Mail) -> list[str] | None:
    """Who complained, which a provider may withhold. None for mail that is no complaint."""
    report = mail.reports.get("feedback-report")
    if report is not None:
        if _NO_COMPLAINT.search(report):
            return None
        return _field("original-rcpt-to", report) or _field("removal-recipient", report) or _addressee(mail)
    if not from_feedback_loop(mail):
        return None
    if listed := _SES_COMPLAINT.search(mail.text):
        return addresses(listed[1])
    # Outlook.com attaches the mail with the complainer's address added, and no report.
    return _field("x-hmxmroriginalrecipient", mail.enclosed) or None


def _addressee(mail: Mail) -> list[str]:
    return _field("to", mail.enclosed.partition("\n\n")[0])


def _field(name: str, text: str) -> list[str]:
    return addresses(" ".join(re.findall(rf"(?im)^{name}:(.*)", text)))[:100]
