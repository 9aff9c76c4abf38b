import copy
import json
import sys
from pathlib import Path

import anyio
import jsonschema_rs
import pytest

from api.openapi import document
from api.routing import all_routes

PROMISED = json.loads((Path(__file__).parent / "openapi.json").read_text())


def operations(described):
    return {
        f"{m.upper()} {path}": one for path, item in described["paths"].items() for m, one in item.items()
    }


def facts_of(described, schema, place, within=()):
    """A schema as a set of (place, fact, value), so that two can be compared."""
    if reference := schema.get("$ref"):
        if reference not in within:
            named = described["components"]["schemas"][reference.rpartition("/")[2]]
            yield from facts_of(described, named, place, (*within, reference))
        return
    yield place, "is there", None
    if "type" in schema:
        yield place, "type", schema["type"]
    yield from ((place, "value", value) for value in schema.get("enum", ()))
    yield from ((f"{place}.{name}", "required", None) for name in schema.get("required", ()))
    for choice in schema.get("anyOf", ()):
        yield from facts_of(described, choice, place, within)
    for name, part in schema.get("properties", {}).items():
        yield from facts_of(described, part, f"{place}.{name}", within)
    for part in (schema.get("items"), schema.get("additionalProperties")):
        if isinstance(part, dict):
            yield from facts_of(described, part, f"{place}[]", within)


def requests_and_answers(described):
    requests, answers = set(), set()
    for name, operation in operations(described).items():
        requests.add((name, "security", str(operation["security"])))
        for parameter in operation["parameters"]:
            if "name" in parameter:
                place = f"{name} ?{parameter['name']}"
                requests |= set(facts_of(described, parameter["schema"], place))
                requests |= {(place, "required", None)} if parameter["required"] else set()
        for content in operation.get("requestBody", {}).get("content", {}).values():
            requests |= set(facts_of(described, content["schema"], f"{name} body"))
        for status, response in operation["responses"].items():
            for content in response.get("content", {}).values():
                answers |= set(facts_of(described, content.get("schema", {}), f"{name} {status}"))
    return requests, answers


def broken_promises(served):
    (old_requests, old_answers), (requests, answers) = map(requests_and_answers, (PROMISED, served))
    old_places = {place for place, _, _ in old_requests}
    no_longer_taken = {fact for fact in old_requests - requests if fact[1] != "required"}
    now_required = {
        (place, fact, value)
        for place, fact, value in requests - old_requests
        if fact == "required" and place.rpartition(" ?" if " ?" in place else ".")[0] in old_places
    }
    return sorted(no_longer_taken | now_required | (old_answers - answers), key=str)


def test_every_promised_route_and_field_is_still_served():
    """To promise what is new: python -m api.openapi > tests/api/openapi.json"""
    assert broken_promises(document()) == []


@pytest.mark.parametrize(
    ("change", "is_broken"),
    [
        (lambda paths, schemas: paths["/v1/keys"].pop("get"), True),
        (lambda paths, schemas: paths["/v1/keys"]["get"]["parameters"].pop(0), True),
        (lambda paths, schemas: schemas["Key"]["properties"].pop("name"), True),
        (lambda paths, schemas: schemas["Key"]["properties"]["name"].update(type="integer"), True),
        (lambda paths, schemas: schemas["NewKey"]["required"].append("user_email"), True),
        (lambda paths, schemas: schemas["NewKey"]["properties"]["scopes"]["items"]["enum"].pop(), True),
        (lambda paths, schemas: schemas["NewKey"]["required"].pop(), False),
        (lambda paths, schemas: schemas["NewKey"]["properties"].update(more={"type": "string"}), False),
    ],
)
def test_the_comparison_tells_a_break_from_an_addition(change, is_broken):
    changed = copy.deepcopy(PROMISED)
    change(changed["paths"], changed["components"]["schemas"])
    assert bool(broken_promises(changed)) == is_broken


async def test_the_document_is_public_and_names_every_route(api):
    served = operations(await api.using(None).get("/openapi.json"))

    assert set(served) == {f"{route.method} {route.path}" for route in all_routes()}
    assert len({operation["operationId"] for operation in served.values()}) == len(served)
    assert [name for name, operation in served.items() if not operation["summary"]] == []


async def test_real_requests_and_answers_fit_the_document(furnished):
    admin = furnished.daemon.api.using(furnished.daemon.api.key, "alpha")
    described = operations(document())

    values, schemas = {}, {}

    def collect(name, value, content):
        values[name], schemas[name] = value, content["application/json"]["schema"]

    for request in sorted(
        furnished.requests, key=lambda r: (r.route.method != "GET", r.route.method == "DELETE")
    ):
        operation = described[str(request)]
        if isinstance(request.body, dict):
            collect(f"{request} body", request.body, operation["requestBody"]["content"])
        if request.route.produces == "application/json":
            answer = await request.by(admin)
            response = operation["responses"][str(answer.status)]
            if "$ref" in response:
                response = document()["components"]["responses"][str(answer.status)]
            collect(f"{request} answer", answer.json, response["content"])

    together = {"properties": schemas, "components": document()["components"]}
    jsonschema_rs.Draft202012Validator(together, validate_formats=True).validate(values)


@pytest.mark.slow
@pytest.mark.timeout(1800)
async def test_schemathesis_finds_no_500_and_no_answer_off_schema(furnished, tmp_path):
    daemon = furnished.daemon
    furnished.open_ports.clear()
    (tmp_path / "schemathesis.toml").write_text(
        # 503 is the right answer to a call that needs the LLM or a mail server, since nothing is let out.
        '[checks.not_a_server_error]\nexpected-statuses = ["2xx", "3xx", "4xx", "503"]\n'
        # With real ids, generated bodies get past the 404 and into the services.
        + "".join(
            f'[[operations]]\ninclude-name = "{request}"\n'
            + "".join(f'parameters."path.{name}" = "{id}"\n' for name, id in request.values.items())
            for request in furnished.requests
            if request.values and request.route.method != "DELETE"
        )
    )
    checks = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
    command = [
        *(Path(sys.executable).parent / "schemathesis", "run", f"{daemon.url}/openapi.json"),
        *("--header", f"Authorization: Bearer {daemon.api.key}", "--header", "Paceline-Tenant: alpha"),
        *("--checks", checks, "--phases", "coverage,fuzzing", "--max-examples", "25", "--seed", "1"),
        *("--exclude-path", "/v1/events/stream", "--max-redirects", "0", "--request-timeout", "60"),
        *("--suppress-health-check", "all", "--warnings", "off", "--no-shrink", "--no-color"),
    ]

    run = await anyio.run_process(command, cwd=tmp_path, check=False)

    print(run.stdout.decode(), run.stderr.decode())
    assert run.returncode == 0
