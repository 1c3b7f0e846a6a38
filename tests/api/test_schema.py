"""Schemathesis, against the schema that the running service publishes."""

import re
import subprocess
import sys

import pytest

from harness.servers import clean_environment
from harness.traffic import Remote, plant

# A schema can't say that low is below high, or that u is as long as y, so a request that fits it may be refused.
CHECKS = ["--checks", "all", "--exclude-checks", "positive_data_acceptance"]

# Most ids that it makes up name no session, so it is given some that do.
CONFIG = """
[dictionaries.ids]
values = ["{name}-converged", "{name}-empty"]

[parameters]
"path.id" = {{ dictionary = "ids", probability = 0.8 }}
"""


def test_every_reference_leads_to_a_shape(service):
    document = service.http.get("/openapi.json")
    wanted = set(re.findall(r'"#/components/schemas/([^"]+)"', document.text))
    assert {"SessionStatus", "SignalPlot", "Config"} <= wanted == set(document.json()["components"]["schemas"])


@pytest.mark.slow
def test_no_request_gets_a_5xx_or_an_answer_outside_the_schema(start_service, name, tmp_path):
    service = start_service("--fsync", "no")
    Remote(service, f"{name}-converged").send(*plant(600))
    Remote(service, f"{name}-empty")
    (tmp_path / "schemathesis.toml").write_text(CONFIG.format(name=name))
    options = [*CHECKS, "--phases", "examples,coverage,fuzzing", "--seed", "1", "--max-examples", "3", "--no-color"]
    options += ["--suppress-health-check", "all", "--generation-database", "none"]
    result = subprocess.run(
        [sys.executable, "-m", "schemathesis.cli", "run", f"{service.url}/openapi.json", *options],
        cwd=tmp_path,
        env=clean_environment(NO_PROXY="127.0.0.1"),
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert result.returncode == 0, result.stdout + result.stderr
    assert int(re.search(r"Tested: (\d+)", result.stdout)[1]) >= 20
    assert "Traceback" not in service.log
