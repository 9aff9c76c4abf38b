"""Telling a person's open or click from a machine's. Speed alone proves nothing: some people are quick."""

import re
from collections.abc import Mapping

_MACHINES = re.compile(
    # Security gateways, crawlers and link previews.
    r"barracuda|proofpoint|mimecast|symantec|messagelabs|trend ?micro|fireeye|forcepoint|ironport|sophos"
    r"|zscaler|fortinet|fortiguard|safe-?links|defender|virus|urlscan|scanner|security|(?<!cu)bot\b|crawl|spider"
    r"|preview|externalhit|^whatsapp|google-safety|appengine|headless|phantomjs"
    # Programs and their HTTP libraries.
    r"|^(?:python|curl|wget|go-http|java|okhttp|apache-http|libwww|lua-|node|axios|ruby|php|guzzle)"
    # Gmail's fetch before anyone has looked, and Apple's privacy proxy, which names no browser at all.
    r"|chrome/42\.0\.2311\.135 .*edge/12\.246|^mozilla/5\.0$",
    re.IGNORECASE,
)
_PREFETCH_HEADERS = ("Sec-Purpose", "Purpose", "X-Purpose", "X-Moz")


def is_scanner(method: str, headers: Mapping[str, str]) -> bool:
    agent = headers.get("User-Agent", "").strip()[:500]
    is_prefetch = any(headers.get(name, "").startswith("pre") for name in _PREFETCH_HEADERS)
    return method != "GET" or not agent or is_prefetch or _MACHINES.search(agent) is not None
