"""`lagwatch identify`, on simulated and on measured files."""

import io

import numpy as np
import pytest

from lagwatch import Config, Identifier, fit_process
from lagwatch_service.simulation import PLANTS, Sensor, loops
from tests.measured import measured

U, Y = Sensor(PLANTS["system2"], seed=2).read(3000)


def test_the_plain_answer(lagwatch, table):
    run = lagwatch("identify", table(time=np.arange(3000) / 4, u=U, y=Y))
    assert (run.code, run.err) == (0, "")
    for part in ("plant.csv: converged at sample", "11 taps (2.75 s)", "target 20.0 dB", "Took sample_period 0.25 s"):
        assert part in run.out


@pytest.mark.slow
def test_json_from_stdin_is_the_librarys_result(lagwatch, table, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(table(u=U, y=Y).read_bytes())))
    flags = "--max-length 90 --no-offset --y-range -5 5 --noise-variance 1e-4,1,0.5 --start zero --sample-period 2"
    search = {"min": 1e-4, "max": 1, "step_db": 0.5}
    plant = Identifier(
        Config(max_length=90, offset=False, y_range=(-5, 5), noise_variance=search, start="zero", sample_period=2)
    )
    plant.update(U, Y)
    assert lagwatch("identify", "-", "--json", *flags.split()).json == {
        "process": fit_process(U, Y, 2, u_before=0).model_dump(mode="json"),
        "status": plant.status().model_dump(mode="json"),
        "model": plant.model().model_dump(mode="json"),
    }


def test_too_few_samples_are_an_answer(lagwatch, table):
    run = lagwatch("identify", table(u=U[:5], y=Y[:5]), "--json")
    assert (run.json["status"]["state"], run.json["model"]) == ("warming_up", None)
    assert "Chose max_length" in run.err


def test_holes_are_missing_and_repeats_count_once(lagwatch, table):
    rows = np.sort(np.concatenate((np.delete(np.arange(3000), [500, 2047, 2048, 2500]), [10, 900])))
    seq = 7000 + rows + np.where(rows > 1500, 10**12, 0)
    status = lagwatch("identify", table(seq=seq, u=U[rows], y=Y[rows]), "--json").json["status"]
    assert (status["samples"], status["missing"]) == (3000 + 10**12, 4 + 10**12)
    assert (status["state"], status["estimate"]["delay"]["lag"]) == ("converged", 11)


@pytest.mark.slow
def test_a_change_at_the_end_still_gives_an_answer(lagwatch, table):
    path = table(u=U, y=np.concatenate((Y[:-100], 1.6 * Y[-100:])))
    run = lagwatch("identify", path, "--json")
    assert (run.json["status"]["config"]["on_change"], run.json["model"]["delay"]["lag"]) == ("report", 11)
    assert "--on-change report was used" in run.err
    assert "plant_changed" in [warning["code"] for warning in run.json["status"]["warnings"]]
    insisted = lagwatch("identify", path, "--on-change", "restart").out
    assert "warming up" in insisted
    assert "The plant changed at sample 2,9" in insisted
    assert "earlier  converged" in insisted


def test_a_warning_gives_the_flags_to_try(lagwatch, table):
    path = table(u=U, y=Y)
    run = lagwatch("identify", path, "--max-length", 24, "--decimate", 1)
    assert (run.code, "not converged" in run.out, "response_truncated" in run.out) == (0, True, True)
    flags = run.out.partition("Try: ")[2].splitlines()[0].split()
    again = lagwatch("identify", path, *flags)
    assert (again.code, "delay" in again.out, "response_truncated" in again.out) == (0, True, False)


def test_a_slow_file_gets_its_block_size_and_a_note(lagwatch, table):
    u, y = loops.in_manual(np.random.default_rng(0), loops.Process(2, 100, 0, 40), 6000)
    run = lagwatch("identify", table(u=u, y=y), "--json")
    assert (run.json["status"]["state"], run.json["status"]["config"]["decimate"]) == ("converged", "auto")
    assert (run.json["model"]["gain"], "decimate auto was used" in run.err) == (pytest.approx(2, rel=0.1), True)


def test_progress_goes_to_stderr(lagwatch, table, monkeypatch):
    monkeypatch.setattr("lagwatch_service.cli.progress.LOG_INTERVAL", 0)
    run = lagwatch("identify", table(u=U, y=Y), "--json")
    assert run.json["status"]["samples"] == 3000
    assert "Identifying: 2,048 of 3,000 samples" in run.err


def test_the_report(lagwatch, table, tmp_path):
    path = table("<b>.csv", u=U, y=Y)
    assert "overwrite" in lagwatch("identify", path, "--report", path.name).error
    assert lagwatch("identify", path, "--json", "--report", "page.html").json["status"]["samples"] == 3000
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;.csv" in page
    assert '"state":"converged"' in page


def test_ambiguous_columns_are_listed(lagwatch, table):
    path = table(left=U[:50], middle=Y[:50], right=Y[50:100])
    assert all(word in lagwatch("identify", path).error for word in ("left", "middle", "right", "--u"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "columns", "rows"),
    [
        ("hair_dryer.dat", (), 1000),
        ("gas_furnace.csv", ("InputGasRate", "CO2"), 296),
        ("tclab_step.csv", ("Q1", "T1"), 801),
        ("pmu_unrelated.csv", (), 1501),
        ("scope_opamp.csv", ("CH1(V)", "CH2(V)"), 3200),
        ("scope_lowpass.csv", ("Canal B", "Canal A"), 3056),
    ],
)
def test_measured_files_are_read_as_saved(lagwatch, file, columns, rows):
    flags = ["--u", columns[0], "--y", columns[1]] if columns else []
    result = lagwatch("identify", measured(file), "--json", *flags).json
    assert (result["status"]["samples"], result["status"]["missing"]) == (rows, 0)
    assert result["model"] is not None


def test_measured_plants_with_fitted_settings(lagwatch):
    furnace = lagwatch("identify", measured("gas_furnace.csv"), "--json").json["model"]
    assert (furnace["delay"]["lag"], furnace["gain"] < 0) == (3, True)
    flags = ["--json", "--u", "Q1", "--y", "T1", "--start", "steady", "--decimate", 8]
    assert 0.66 < lagwatch("identify", measured("tclab_step.csv"), *flags).json["model"]["gain"] < 0.72


def test_a_file_that_converges_passes_through_the_engine_once(lagwatch, table, monkeypatch):
    taken, take = [], Identifier.take
    monkeypatch.setattr(Identifier, "take", lambda plant, record: taken.append(len(record)) or take(plant, record))
    assert lagwatch("identify", table(u=U, y=Y), "--json").json["status"]["state"] == "converged"
    assert sum(taken) == len(U)


@pytest.mark.parametrize("flags", ["--u u --u y", "--epsilon=0.1 --epsilon 0.2", "--setpoint a --json --setpoint a"])
def test_a_flag_of_one_value_is_refused_twice(lagwatch, table, flags):
    assert "is given 2 times" in lagwatch("identify", table(u=U[:9], y=Y[:9]), *flags.split()).error
