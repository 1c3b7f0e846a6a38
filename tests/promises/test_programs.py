"""Programs written against a release keep working."""

import importlib
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from harness.servers import clean_environment
from harness.traffic import Remote, step_test
from lagwatch_service.simulation import PLANTS, Sensor

FOLDER = Path(__file__).parent

OFFERED = {
    "lagwatch": "Config Convergence Delay Estimate Event Identifier Mode Model NewerStateError NoiseSearch SampleError "
    "StateError Status StatusWarning Trace WarmingUpError warm_up",
    "lagwatch.checks": "DATA_FAULTS Evidence review stream_warnings",
    "lagwatch.config": "Config NoiseSearch LONGEST_FILL MAX_AR_ORDER MAX_SEARCH_STEPS SPARE_ROWS",
    "lagwatch.errors": "NewerStateError SampleError StateError WarmingUpError",
    "lagwatch.identifier": "Identifier warm_up",
    "lagwatch.results": "Convergence Delay Estimate Event FrequencyResponse Mode Model Noise Result Status "
    "StatusWarning Taps Trace",
    "lagwatch_service.cli": "main",
    "lagwatch_service.client": "AsyncClient AsyncSender Client ClientError Gap ProblemError Sender UnavailableError",
    "lagwatch_service.readers": "MAX_MAGNITUDE MAX_SEQ Batch ReadError ReadOptions TooLarge gunzip parse_rfc3339 "
    "read_file read_json read_table regularize",
    "lagwatch_service.wire": "CLOSE_NOT_FOUND EventPage PROBLEM_PREFIX ProblemDetails ResetRequest SESSION_ID "
    "SUBPROTOCOL SamplesReply SessionEvent SessionPage SessionStatus",
}


@pytest.mark.parametrize("path", OFFERED)
def test_what_the_release_offered_can_be_imported(path):
    module = importlib.import_module(path)
    assert [name for name in OFFERED[path].split() if not hasattr(module, name)] == []


@pytest.mark.slow
@pytest.mark.parametrize("version", ["0.1.0", "0.2.0"])
def test_the_released_client_works_against_this_service(service, tmp_path, version):
    """It lists every session, so it also meets settings that it doesn't know."""
    Remote(service, "later-settings", {"decimate": "auto", "loop": "open"})
    Remote(service, "later-limits", {"sample_period": 0.2, "oscillations": {"min_amplitude": 1, "max_amplitude": 2}})
    service.http.delete("/v1/sessions/later-method")
    Remote(service, "later-method", {"method": "process", "loads": ["wind"]}).send(*step_test(900))
    Remote(service, "later-probe", {"method": "auto", "probe": {"low": 0, "high": 1}}).send([0.5], [1])
    Remote(service, "later-delay", {"min_delay": 5})
    release = tmp_path / "release"
    shutil.unpack_archive(FOLDER / f"client-{version}.zip", release)
    command = [sys.executable, FOLDER / "released_program.py", service.url, "pump", release, version]
    environment = clean_environment(PYTHONPATH=str(release))
    ran = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=300)
    assert (ran.returncode, ran.stdout) == (0, "404\nconverged 3\n"), ran.stderr


@pytest.mark.parametrize("agent", ["lagwatch", "lagwatch/2"])
def test_a_released_client_is_not_advised_a_setting_that_it_would_refuse(service, name, agent):
    session = Remote(service, name, {})
    session.send(*Sensor(PLANTS["heater"]).read(900))

    def advised(**headers):
        return {key for each in session.get(headers=headers).json()["warnings"] for key in each["suggestion"] or ()}

    assert advised() - advised(**{"user-agent": agent}) == {"method"}
