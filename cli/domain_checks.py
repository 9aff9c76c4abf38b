"""What a mailbox's domain publishes in DNS, and whether receivers will be content with it."""

from collections.abc import Awaitable
from typing import Literal

import dns.asyncresolver
import dns.exception
import dns.resolver
from msgspec import Struct

from daemon.model.accounts import Account
from daemon.model.addresses import ascii_domain, domain_of, is_free_mail
from daemon.model.presets import PRESETS

_ANSWER_SECONDS = 5
_MOST_SPF_LOOKUPS = 10
_COMMON_SELECTORS = ("default", "dkim", "mail", "google", "selector1", "selector2", "k1", "s1", "fm1")


class Finding(Struct):
    check: str
    state: Literal["ok", "warning", "failed"]
    message: str
    remedy: str | None = None


class Dns:
    def __init__(self, nameserver: tuple[str, int] | None) -> None:
        self._nameserver = nameserver
        self._cache = dns.resolver.Cache()

    async def records(self, name: str, kind: str) -> list[str]:
        """Raises DNSException if no answer can be had."""
        resolver = dns.asyncresolver.Resolver(configure=self._nameserver is None)
        resolver.cache = self._cache
        if self._nameserver:
            resolver.port, resolver.nameservers = self._nameserver[1], [self._nameserver[0]]
        try:
            answer = await resolver.resolve(f"{name}.", kind, lifetime=_ANSWER_SECONDS)
        except (dns.resolver.NXDOMAIN, dns.resolver.NoAnswer):
            return []
        if kind == "TXT":
            return [b"".join(record.strings).decode(errors="replace") for record in answer]
        return [record.to_text() for record in answer]


async def check_domain(names: Dns, account: Account, dkim_record: str | None) -> list[Finding]:
    """`dkim_record` is what matches the account's own key, if it has one."""
    domain = ascii_domain(domain_of(account.from_email or ""))
    if is_free_mail(domain):
        return [Finding(name, "ok", f"{domain} sees to this.") for name in ("MX", "SPF", "DKIM", "DMARC")]
    return [
        await _answered("MX", _mx(names, domain)),
        await _answered("SPF", _spf(names, domain, account)),
        await _answered("DKIM", _dkim(names, domain, account, dkim_record)),
        await _answered("DMARC", _dmarc(names, domain)),
    ]


async def _answered(check: str, finding: Awaitable[Finding]) -> Finding:
    try:
        return await finding
    except dns.exception.DNSException as error:
        message = f"DNS gave no answer ({type(error).__name__})."
        return Finding(check, "failed", message, "Try again, or name another server with --nameserver.")


def _tags(record: str) -> dict[str, str]:
    pairs = (part.partition("=") for part in "".join(record.split()).split(";"))
    return {name.lower(): value for name, _, value in pairs}


async def _mx(names: Dns, domain: str) -> Finding:
    hosts = [host for record in await names.records(domain, "MX") if (host := record.split()[-1].rstrip("."))]
    if hosts:
        return Finding("MX", "ok", f"Mail for {domain} goes to {', '.join(sorted(hosts))}.")
    remedy = f"Add your mail provider's MX records to {domain}."
    return Finding(
        "MX", "failed", f"{domain} names no mail server, so replies and bounces may be lost.", remedy
    )


async def _spf_records(names: Dns, domain: str) -> list[list[str]]:
    records = [record.lower().split() for record in await names.records(domain, "TXT")]
    return [terms for terms in records if terms[:1] == ["v=spf1"]]


async def _spf(names: Dns, domain: str, account: Account) -> Finding:
    preset = PRESETS.get(account.provider or "")
    example = f'"v=spf1 include:{preset.spf if preset else "<your provider>"} ~all"'
    records = await _spf_records(names, domain)
    if not records:
        return Finding(
            "SPF", "failed", f"{domain} has no SPF record.", f"Add a TXT record {example} to {domain}."
        )
    if len(records) > 1:
        message = f"{domain} has {len(records)} SPF records, so receivers ignore them all."
        return Finding("SPF", "failed", message, "Merge them into one.")
    if {"all", "+all"} & set(records[0]):
        return Finding(
            "SPF", "failed", f"It lets anyone send as {domain}.", "End the record with ~all or -all."
        )
    included, lookups = await _follow_spf(names, records[0])
    if lookups > _MOST_SPF_LOOKUPS:
        message = f"It takes more than {_MOST_SPF_LOOKUPS} look-ups, so receivers give up on it."
        return Finding("SPF", "failed", message, "Remove includes that you no longer use.")
    if preset and preset.spf not in included:
        return Finding(
            "SPF", "failed", f"It does not cover {account.provider}.", f"Add include:{preset.spf} to it."
        )
    return Finding("SPF", "ok", " ".join(records[0]))


async def _follow_spf(names: Dns, record: list[str]) -> tuple[set[str], int]:
    """The domains that a record draws on, and the look-ups that a receiver needs for it."""
    terms, included, lookups = list(record), set(), 0
    while terms and lookups <= _MOST_SPF_LOOKUPS:
        kind, _, target = terms.pop().lstrip("+-~?").replace("=", ":").partition(":")
        lookups += kind.partition("/")[0] in ("include", "redirect", "a", "mx", "ptr", "exists")
        if kind in ("include", "redirect") and "%" not in target:
            included.add(target)
            terms += next(iter(await _spf_records(names, target)), [])
    return included, lookups


async def _published_keys(names: Dns, name: str) -> list[str]:
    return [key for record in await names.records(name, "TXT") if (key := _tags(record).get("p"))]


async def _dkim(names: Dns, domain: str, account: Account, own_record: str | None) -> Finding:
    if account.dkim:
        name = f"{account.dkim.selector}._domainkey.{domain}"
        if own_record is None:
            return Finding(
                "DKIM", "failed", "The account has a selector and no key.", "Give dkim.private_key."
            )
        keys = await _published_keys(names, name)
        if _tags(own_record)["p"] in keys:
            return Finding("DKIM", "ok", f"{name} matches the account's key.")
        message = f"{name} holds another key." if keys else f"No key is published at {name}."
        return Finding("DKIM", "failed", message, f'Set the TXT record of {name} to "{own_record}".')
    preset = PRESETS.get(account.provider or "")
    for selector in preset.dkim_selectors if preset else _COMMON_SELECTORS:
        if await _published_keys(names, name := f"{selector}._domainkey.{domain}"):
            return Finding("DKIM", "ok", f"A key is published at {name}, for your provider to sign with.")
    message = "No key was found under the usual selectors. Your provider may use another."
    return Finding(
        "DKIM", "warning", message, "Turn DKIM on at your provider, or give the account a dkim key."
    )


async def _dmarc(names: Dns, domain: str) -> Finding:
    labels = domain.split(".")
    # A subdomain without a record of its own falls under its parent's.
    for name in (".".join(["_dmarc", *labels[start:]]) for start in range(len(labels) - 1)):
        records = [tags for tags in map(_tags, await names.records(name, "TXT")) if tags.get("v") == "DMARC1"]
        if len(records) == 1 and (policy := records[0].get("p", "").lower()) in (
            "none",
            "quarantine",
            "reject",
        ):
            return Finding("DMARC", "ok", f"{name} has the policy {policy}.")
        if records:
            message = f"{name} has several records, or none with a policy."
            return Finding("DMARC", "failed", message, 'Keep one, such as "v=DMARC1; p=none".')
    remedy = f'Add a TXT record "v=DMARC1; p=none" to _dmarc.{domain}.'
    return Finding("DMARC", "failed", f"{domain} has no DMARC record.", remedy)
