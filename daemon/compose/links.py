"""The public URLs in a message. Each carries a sealed token, so none can be read, guessed or altered."""

import hashlib
from base64 import urlsafe_b64decode, urlsafe_b64encode

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESSIV

UNSUBSCRIBE, PIXEL, CLICK, PROBE = "u", "o", "c", "probe"


class Links:
    def __init__(self, public_url: str | None, key: bytes) -> None:
        self.public_url = public_url.rstrip("/") if public_url else None
        # It needs no nonce, so a retry of a message has the same links.
        self._cipher = AESSIV(hashlib.sha256(key).digest())

    def token(self, page: str, *parts: str) -> str:
        """A token that only `page` accepts. Only its last part may hold a line break."""
        return _spelt(self._cipher.encrypt("\n".join(parts).encode(), [page.encode()]))

    def read(self, page: str, token: str, count: int) -> list[str] | None:
        """The `count` parts of a token that we made for `page`."""
        try:
            sealed = urlsafe_b64decode(token + "==")
            parts = self._cipher.decrypt(sealed, [page.encode()]).decode().split("\n", count - 1)
        except (ValueError, InvalidTag):
            return None
        return parts if len(parts) == count and _spelt(sealed) == token else None

    def url(self, page: str, *parts: str) -> str | None:
        """`/p/{page}/{token}` at the public URL, if there is one."""
        return self.public_url and f"{self.public_url}/p/{page}/{self.token(page, *parts)}"

    def unsubscribe(self, tenant_id: str, message_id: str, address: str) -> str | None:
        """It holds the address, so it still works after an erasure, or a restore that forgot the message."""
        return self.url(UNSUBSCRIBE, tenant_id, message_id, address)

    def pixel(self, tenant_id: str, message_id: str) -> str | None:
        return self.url(PIXEL, tenant_id, message_id)

    def click(self, tenant_id: str, message_id: str, target: str) -> str | None:
        return self.url(CLICK, tenant_id, message_id, target)


def _spelt(sealed: bytes) -> str:
    return urlsafe_b64encode(sealed).rstrip(b"=").decode()
