"""The metrics, alert rules and dashboard, against real Prometheus."""

import json
import re
import subprocess

import aiohttp
import anyio
import pytest
import yaml

from tests.support.http import until
from tests.support.process import ROOT, free_port, served

pytestmark = pytest.mark.interop

RULES = ROOT / "systemd" / "alerts.yml"
RULE_TESTS = RULES.with_suffix(".test.yml")
ALERTS = {rule["alert"]: rule["expr"] for rule in yaml.safe_load(RULES.read_text())["groups"][0]["rules"]}
PANELS = json.loads((ROOT / "systemd" / "grafana-dashboard.json").read_text())["panels"]
QUERIES = [*ALERTS.values(), *(target["expr"] for panel in PANELS for target in panel["targets"])]


async def promtool(*arguments, text=None):
    done = await anyio.run_process(["promtool", *arguments], input=text, check=False)
    assert done.returncode == 0, (done.stdout + done.stderr).decode()


async def test_every_alert_passes_its_unit_test():
    await promtool("check", "rules", "--lint-fatal", RULES)
    await promtool("test", "rules", RULE_TESTS)
    assert {case["name"] for case in yaml.safe_load(RULE_TESTS.read_text())["tests"]} == set(ALERTS)


async def test_prometheus_scrapes_the_daemon_and_finds_what_the_rules_and_dashboard_ask_for(tmp_path):
    async with served() as daemon:
        await promtool(
            "check", "metrics", text=(await daemon.api.call("GET", f"{daemon.metrics_url}/metrics")).body
        )

        job = {
            "job_name": "paceline",
            "static_configs": [{"targets": [daemon.env["PACELINE_METRICS_LISTEN"]]}],
        }
        config = {"global": {"scrape_interval": "1s"}, "rule_files": [str(RULES)], "scrape_configs": [job]}
        (tmp_path / "prometheus.yml").write_text(yaml.safe_dump(config))
        address = f"127.0.0.1:{free_port()}"

        async def query(expression):
            url = f"http://{address}/api/v1/query"
            answer = await daemon.api.using(None).get(url, query=expression.replace("$__rate_interval", "1m"))
            return answer["data"]["result"]

        async def has_scraped():
            try:
                return await query('up{job="paceline"} == 1')
            except (aiohttp.ClientError, AssertionError):
                await anyio.sleep(0.1)

        command = ["prometheus", "--config.file=prometheus.yml", f"--web.listen-address={address}"]
        with subprocess.Popen([*command, "--log.level=warn"], cwd=tmp_path) as prometheus:
            try:
                await until(has_scraped, seconds=60)
                for expression in QUERIES:
                    await query(expression)
                names = set(re.findall(r"paceline_\w+", " ".join(QUERIES)))
                assert [name for name in names if not await query(name)] == []
                assert [alert for alert, expression in ALERTS.items() if await query(expression)] == []
            finally:
                prometheus.terminate()
