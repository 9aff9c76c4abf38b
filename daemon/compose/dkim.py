"""DKIM signatures (RFC 6376 and 8463). dkimpy does RSA in Python, which would stall every other send."""

import hashlib
import re
from base64 import b64decode, b64encode

from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import padding
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from cryptography.hazmat.primitives.asymmetric.rsa import RSAPrivateKey

from daemon.compose.mime import Header

Key = RSAPrivateKey | Ed25519PrivateKey

_SPACES = re.compile(rb"[ \t]{2,}|\t")


def load_key(text: str, *, is_checked: bool = False) -> Key:
    """From PEM, or from an Ed25519 key's bare base64. Raises ValueError. Checking RSA takes 50 ms or more."""
    try:
        if "-----BEGIN" not in text:
            return Ed25519PrivateKey.from_private_bytes(b64decode(text))
        key = serialization.load_pem_private_key(
            text.strip().encode(), None, unsafe_skip_rsa_key_validation=is_checked
        )
    except (ValueError, TypeError, UnsupportedAlgorithm):
        raise ValueError("it must be a private key in PEM, without a passphrase") from None
    if isinstance(key, Ed25519PrivateKey) or (
        isinstance(key, RSAPrivateKey) and 1024 <= key.key_size <= 4096
    ):
        return key
    raise ValueError("it must be an Ed25519 key, or an RSA key of 1024 to 4096 bits")


def dns_record(key: Key) -> str:
    """The TXT record that lets receivers check this key's signatures."""
    if isinstance(key, Ed25519PrivateKey):
        return f"v=DKIM1; k=ed25519; p={b64encode(key.public_key().public_bytes_raw()).decode()}"
    der = key.public_key().public_bytes(
        serialization.Encoding.DER, serialization.PublicFormat.SubjectPublicKeyInfo
    )
    return f"v=DKIM1; k=rsa; p={b64encode(der).decode()}"


def _relaxed(name: str, value: str) -> bytes:
    return name.lower().encode() + b":" + b" ".join(value.encode().split())


def sign(key: Key, domain: str, selector: str, headers: list[Header], body: bytes) -> Header:
    """The signature over the body and every one of the headers."""
    body = _SPACES.sub(b" ", body).replace(b" \r\n", b"\r\n").rstrip(b"\r\n")
    body_hash = b64encode(hashlib.sha256(body + b"\r\n" if body else b"").digest()).decode()
    # Naming From twice keeps anyone from adding a second one.
    names = ":".join([name.lower() for name, _ in headers]) + ":from"
    algorithm = "ed25519" if isinstance(key, Ed25519PrivateKey) else "rsa"
    value = (
        f"v=1; a={algorithm}-sha256; c=relaxed/relaxed; d={domain}; s={selector};\r\n"
        f" h={names};\r\n bh={body_hash};\r\n b="
    )
    signed = b"\r\n".join([_relaxed(*header) for header in (*headers, ("DKIM-Signature", value))])
    if isinstance(key, Ed25519PrivateKey):
        signature = b64encode(key.sign(hashlib.sha256(signed).digest())).decode()
    else:
        signature = b64encode(key.sign(signed, padding.PKCS1v15(), hashes.SHA256())).decode()
    return "DKIM-Signature", value + "\r\n ".join(
        signature[at : at + 72] for at in range(0, len(signature), 72)
    )
