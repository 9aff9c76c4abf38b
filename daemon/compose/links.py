"""The public URLs in a message. Each carries a signed token, so none can be guessed or altered."""

import hashlib
import hmac
from base64 import urlsafe_b64decode, urlsafe_b64encode

_MAC_BYTES = 12


class Links:
    def __init__(self, public_url: str | None, key: bytes) -> None:
        self.public_url = public_url.rstrip("/") if public_url else None
        self._signer = hashlib.blake2b(key=key, digest_size=_MAC_BYTES)

    def token(self, page: str, *parts: str) -> str:
        """A token that only `page` accepts. Only its last part may hold a line break."""
        payload = "\n".join(parts).encode()
        signer = self._signer.copy()
        signer.update(f"{page}\n".encode() + payload)
        return urlsafe_b64encode(signer.digest() + payload).rstrip(b"=").decode()

    def read(self, page: str, token: str, count: int) -> list[str] | None:
        """The `count` parts of a token that we made for `page`."""
        try:
            parts = urlsafe_b64decode(token + "==")[_MAC_BYTES:].decode().split("\n", count - 1)
        except ValueError:
            return None
        return parts if len(parts) == count and hmac.compare_digest(self.token(page, *parts), token) else None

    def url(self, page: str, *parts: str) -> str | None:
        """`/p/{page}/{token}` at the public URL, if there is one."""
        return self.public_url and f"{self.public_url}/p/{page}/{self.token(page, *parts)}"

    def unsubscribe(self, tenant_id: str, message_id: str) -> str | None:
        return self.url("u", tenant_id, message_id)

    def pixel(self, tenant_id: str, message_id: str) -> str | None:
        return self.url("o", tenant_id, message_id)

    def click(self, tenant_id: str, message_id: str, target: str) -> str | None:
        return self.url("c", tenant_id, message_id, target)
