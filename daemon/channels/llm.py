"""Chat completions from an OpenAI-compatible service. Only a whole answer is ever returned."""

import re
from dataclasses import dataclass
from typing import Any

import msgspec
from yarl import URL

from daemon.channels.http import Line, Request, Response, one_line
from daemon.channels.network import Network
from daemon.inbound.text import storable
from daemon.model.llm import LlmFields, LlmUnavailable
from daemon.model.sending import Outcome

_MAX_ANSWER = 50_000
# Compatible servers have their own words for a normal end, so it is the others that are listed.
_UNFINISHED = {
    "length": "was cut off at its token limit",
    "max_tokens": "was cut off at its token limit",
    "content_filter": "was stopped by its content filter",
    "tool_calls": "asked for a tool instead of answering",
    "function_call": "asked for a tool instead of answering",
    "error": "broke off",
    "abort": "broke off",
}
# Most services have no `refusal` field, and decline in the place of the text.
_DECLINES = re.compile(
    r"(?:(?:i'm|i am) (?:\w+ )?sorry|sorry|i apologi[sz]e|unfortunately)?[,.]? ?(?:but )?"
    r"i(?: can't| cannot| won't|(?:'m| am) (?:unable|not able) to) "
    r"(?:help(?! but| \w+ing)|assist|comply|fulfill?"
    r"|(?:write|create|generate|provide|do) (?:that|this|such|content|an? (?:message|e-?mail|text)))\b"
    r"|as an ai(?: language)? (?:model|assistant)",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Completion:
    text: str
    tokens_used: int
    model: str


async def complete(
    network: Network, llm: LlmFields, rules: str, prompt: str, *, seconds: float, as_json: bool = False
) -> Completion:
    """Raises `LlmUnavailable`. No token limit is sent, since services disagree on that field's name."""
    messages = [{"role": "system", "content": rules}, {"role": "user", "content": prompt}]
    ask = {"model": llm.model, "messages": messages}
    if as_json:
        response = await _post(network, llm, ask | {"response_format": {"type": "json_object"}}, seconds)
    # Some servers do not know response_format. The rules ask for JSON too.
    if not as_json or response.status in (400, 422):
        response = await _post(network, llm, ask, seconds)
    if not response.is_success:
        raise LlmUnavailable(_complaint(response, llm))
    return Completion(
        text=_whole_text(response),
        tokens_used=response.number_at("usage", "total_tokens") or 0,
        model=response.text_at("model") or llm.model,
    )


async def _post(network: Network, llm: LlmFields, ask: dict[str, Any], seconds: float) -> Response:
    headers = {"Content-Type": "application/json"}
    if llm.api_key:
        headers["Authorization"] = f"Bearer {llm.api_key}"
    base = URL(llm.base_url)
    path = base.path.rstrip("/").removesuffix("/chat/completions") + "/chat/completions"
    request = Request("POST", str(base.with_path(path, keep_query=True)), headers, msgspec.json.encode(ask))
    answer = await Line(network).exchange(request, seconds=seconds)
    if isinstance(answer, Outcome):
        raise LlmUnavailable(f"The LLM did not answer. {answer.detail}")
    return answer


def _complaint(response: Response, llm: LlmFields) -> str:
    words = response.text_at("error", "message")
    said = f"HTTP {response.status} {words}" if words else response.summary
    if llm.api_key:
        said = said.replace(llm.api_key, "[api_key]")
    if response.text_at("error", "type") == "insufficient_quota":
        return f"The LLM's account is out of credit. Top it up. It said: {said}"
    if response.status in (401, 403):
        return f"The LLM refused the api_key. Set it again with PUT /v1/llm. It said: {said}"
    if response.status == 404:
        return f"The LLM does not know that base_url or model. Check GET /v1/llm. It said: {said}"
    return f"The LLM failed. It said: {said}"


def _whole_text(response: Response) -> str:
    if response.pick("choices", 0, "message") is None:
        raise LlmUnavailable("The LLM's answer is not a whole chat completion. Check its base_url.")
    if refusal := response.text_at("choices", 0, "message", "refusal"):
        raise LlmUnavailable(f"The LLM refused: {refusal}")
    if why := _UNFINISHED.get(response.text_at("choices", 0, "finish_reason") or ""):
        raise LlmUnavailable(f"The LLM {why}.")
    content = response.pick("choices", 0, "message", "content")
    # Local reasoning models put their thoughts before the answer.
    text = storable(content).rpartition("</think>")[2].strip() if isinstance(content, str) else ""
    if not text or text.startswith("<think>"):
        raise LlmUnavailable("The LLM answered with no text.")
    if _DECLINES.match(text[:200].replace("’", "'")):
        raise LlmUnavailable(f"The LLM refused: {one_line(text)}")
    if len(text) > _MAX_ANSWER:
        raise LlmUnavailable(f"The LLM wrote more than {_MAX_ANSWER:,} characters. Ask it for less.")
    return text
