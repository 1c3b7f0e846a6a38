"""`identify --oscillations` on a recording of many channels."""

import numpy as np
import pytest

from tests.grid_recording import NAMES, write_recording


@pytest.fixture
def recording(tmp_path):
    return write_recording(tmp_path / "event.csv")


def test_every_channel_is_ranked_and_the_event_is_named_once(lagwatch, recording):
    lines = lagwatch("identify", recording, "--oscillations").out.splitlines()
    assert lines[0] == "4 channels over 5 min raised 1 event."
    assert lines[1].startswith("  2026-03-01 10:02:")
    assert "a forced oscillation at 1.1" in lines[1]
    assert [line.split("  ")[0] for line in lines[4:6]] == [NAMES[1], NAMES[0]]
    assert any("angle that wraps" in line for line in lines)


def test_json_has_the_channels_that_were_named(lagwatch, recording):
    found = lagwatch("identify", recording, "--oscillations", "--json", "--y", "4", "--y", "North L2 P").json
    loud, calm = found["channels"]
    assert (loud["name"], loud["amplitude"]) == (NAMES[1], pytest.approx(100, rel=0.2))
    assert (calm["name"], calm["events"], len(calm["oscillations"]["modes"])) == (NAMES[2], [], 1)
    assert [[each["name"] for each in incident["channels"]] for incident in found["incidents"]] == [[NAMES[1]]]


def test_a_file_with_one_plain_y_keeps_its_status_beside_the_channels(lagwatch, table):
    rng = np.random.default_rng(0)
    path = table(t=np.arange(200) / 5, frequency=rng.normal(size=200), voltage=rng.normal(size=200))
    found = lagwatch("identify", path, "--oscillations", "--json").json
    assert found["status"]["samples"] == 200
    assert {each["name"] for each in found["channels"]} == {"frequency", "voltage"}


@pytest.mark.parametrize(
    ("flags", "words"), [([], "only identify --oscillations"), (["--oscillations", "--u", "4"], "--u")]
)
def test_several_outputs_are_refused_for_a_plant(lagwatch, recording, flags, words):
    run = lagwatch("identify", recording, "--y", "2", "--y", "3", *flags)
    assert (run.code, words in run.err) == (1, True), run
