"""Steps sent as email."""

from daemon.channels.base import Outlet
from daemon.channels.smtp import Mail, SmtpConnection
from daemon.channels.smtp_outcomes import Blocks
from daemon.compose import dkim, mime
from daemon.compose.letters import write_letter
from daemon.model.accounts import Check
from daemon.model.addresses import ascii_domain, ascii_email, domain_of
from daemon.model.sending import Dispatch, Outcome, Parcel


class EmailChannel:
    def __init__(self, outlet: Outlet) -> None:
        self._outlet = outlet
        self._blocks = Blocks()
        self._account = account = outlet.account
        key = account.dkim and account.dkim.private_key
        self._dkim_key = dkim.load_key(key, is_checked=True) if key else None

    def prepare(self, dispatch: Dispatch) -> Parcel:
        return self.parcel_of(write_letter(dispatch, self._account, self._outlet.links))

    def parcel_of(self, letter: mime.Letter) -> Parcel:
        headers, body = mime.encode(letter)
        if self._dkim_key and self._account.dkim:
            domain = ascii_domain(domain_of(letter.from_email))
            headers.insert(0, dkim.sign(self._dkim_key, domain, self._account.dkim.selector, headers, body))
        return Parcel(
            to=letter.to,
            subject=letter.subject,
            body=letter.text,
            header_id=letter.header_id,
            payload=Mail(ascii_email(letter.from_email), ascii_email(letter.to), mime.join(headers, body)),
        )

    def connection(self) -> SmtpConnection:
        return SmtpConnection(self._outlet, self._blocks)

    async def send_now(self, parcel: Parcel) -> Outcome:
        """One mail outside any sequence, on a connection of its own."""
        connection = self.connection()
        try:
            return await connection.deliver(parcel, lambda: True)
        finally:
            await connection.close()

    async def check(self) -> list[Check]:
        """Connects, logs in and names the sender. Nothing is sent."""
        connection = self.connection()
        if fault := await connection.try_sender(ascii_email(self._account.from_email or "")):
            remedy = (
                "Check the username and password (Google wants an app password), or run `paceline connect`."
                if fault.disables
                else "Check the host, port and security of smtp. For a private certificate, give ca_cert."
            )
            return [Check(name="smtp", ok=False, message=fault.detail, remedy=remedy)]
        done = f"Logged in as {connection.login}." if connection.login else "Connected, without a login."
        return [Check(name="smtp", ok=True, message=done)]
