"""Run the command in this process, which spares each test the time that Numba takes to load."""

import json
from typing import NamedTuple

import pytest

from lagwatch_service.cli import main


class Run(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)

    @property
    def error(self):
        """The one line of a failure."""
        assert (self.code != 0, self.out, self.err.count("\n")) == (True, "", 1), self
        assert self.err.startswith("error: ")
        return self.err


@pytest.fixture
def lagwatch(capsys, monkeypatch, tmp_path):
    """Run `lagwatch` with some arguments, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("LAGWATCH_TOKEN", raising=False)
    monkeypatch.setattr("lagwatch_service.cli.progress.LOG_INTERVAL", float("inf"))

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Run(stop.value.code, *capsys.readouterr())

    return run


@pytest.fixture
def table(tmp_path):
    """Write columns as a CSV file, and return its path."""

    def write(name="plant.csv", **columns):
        rows = [columns, *zip(*columns.values(), strict=True)]
        (tmp_path / name).write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
        return tmp_path / name

    return write
