"""A stand-in for an OpenAI-compatible service. It says what the test tells it to."""

from aiohttp import web

from tests.support.stand_in import StandIn

KEY, MODEL = "sk-test-0123456789", "small-model"


def completion(content, finish_reason="stop", refusal=None):
    message = {"role": "assistant", "content": content, "refusal": refusal}
    return {
        "object": "chat.completion",
        "model": MODEL,
        "choices": [{"index": 0, "message": message, "finish_reason": finish_reason}],
        "usage": {"prompt_tokens": 30, "completion_tokens": 12, "total_tokens": 42},
    }


def error(message, type="invalid_request_error"):
    return {"error": {"message": message, "type": type, "param": None, "code": None}}


class Llm(StandIn):
    def __init__(self):
        super().__init__()
        self.prompts = []
        self.says = lambda prompt: f"Written text number {len(self.prompts)}."
        """Gives the content, or a whole `completion`."""

    def settings(self, **more):
        return {"base_url": f"{self.url}/v1", "api_key": KEY, "model": MODEL, **more}

    async def serve(self, request):
        given = request.headers.get("Authorization", "").removeprefix("Bearer ")
        if given != KEY:
            return web.json_response(error(f"Incorrect API key provided: {given}"), status=401)
        if (request.method, request.path) != ("POST", "/v1/chat/completions"):
            return web.json_response(error("Unknown request URL"), status=404)
        ask = await request.json()
        if ask["model"] != MODEL:
            return web.json_response(error("The model does not exist"), status=404)
        if set(ask) - {"model", "messages", "response_format", "max_completion_tokens"}:
            return web.json_response(error("Unsupported parameter"), status=400)
        if "response_format" in ask and "json" not in str(ask["messages"]).lower():
            return web.json_response(error("'messages' must contain the word 'json'"), status=400)
        self.prompts.append(ask["messages"][-1]["content"])
        said = self.says(self.prompts[-1])
        return web.json_response(said if isinstance(said, dict) else completion(said))
