"""What holds for every command."""

import signal
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import pytest

from harness.servers import clean_environment
from lagwatch import Config

COMMAND = [sys.executable, "-m", "lagwatch_service"]
BUFFERED = clean_environment(PYTHONUNBUFFERED="")


def test_help_loads_no_heavy_library():
    script = (
        "import sys; from lagwatch_service.cli.app import run\n"
        "for words in ('--help', '--version', 'serve --help', 'identify --help'): assert run(words.split()) == 0\n"
        "sys.exit(' '.join({'numba', 'scipy', 'fastapi', 'numpy'} & set(sys.modules)) or 0)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert f"lagwatch {version('lagwatch')}\n" in done.stdout


def test_no_arguments_list_the_commands(lagwatch):
    assert {"serve", "identify", "send", "watch", "simulate"} <= set(lagwatch().out.split())


@pytest.mark.parametrize("command", ["identify", "send"])
def test_every_setting_is_a_flag(lagwatch, command):
    assert {"--" + name.replace("_", "-") for name in Config.model_fields} <= set(lagwatch(command, "-h").out.split())


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        ("identfy", "identify"),
        ("identify", "FILE"),
        ("identify absent.csv", "absent.csv: No such file"),
        ("identify .", "Is a directory"),
        ("identify f --max-lenght 3", "--max-length"),
        ("identify f --max-length many", "--max-length"),
        ("identify f --max-length 513", "--max-length should be less than or equal to 512, not 513"),
        ("identify f --epsilon nan", "--epsilon should be a finite number"),
        ("identify f --start soon", "steady"),
        ("identify f --y-range 2 1", "--y-range"),
        ("identify f --noise-variance 1,2,3,4", "MIN,MAX"),
        ("identify f --noise-variance 2,1", "--noise-variance: min is above max"),
        ("identify f --forgetting 0.99 --max-length 128", "raise --forgetting to"),
        ("identify f --encoding klingon", "not a known encoding"),
        ("identify f --report no/such/page.html", "no folder"),
        ("simulate -n 0", "--samples"),
        ("simulate --snr nan", "--snr"),
        ("simulate --rate 0", "--rate"),
        ("simulate -o no/such/file.csv", "No such file"),
        ("watch a/b", "can't be a session's id"),
        ("watch a --url ftp://127.0.0.1", "must look like"),
        ("watch a --url http://127.0.0.1:99999", "must look like"),
    ],
)
def test_a_mistake_is_one_line(lagwatch, words, complaint):
    assert complaint in lagwatch(*words.split()).error


def test_users_text_stays_text(lagwatch, table):
    name = "[bold]\x1b[2J\n\u202e.csv"
    assert r"[bold]\x1b[2J\n\u202e.csv: No such" in lagwatch("identify", name).error
    assert r"[bold]\x1b[2J\n\u202e.csv: warming" in lagwatch("identify", table(name, u=[1, 2], y=[3, 4])).out


def test_a_closed_stdin_is_an_empty_file(lagwatch, monkeypatch):
    monkeypatch.setattr("sys.stdin", None)
    assert "empty" in lagwatch("identify", "-").error
    sys.stdin.close()


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_a_full_disk_is_one_line():
    with open("/dev/full", "w") as full:
        done = subprocess.run([*COMMAND, "--version"], stdout=full, stderr=subprocess.PIPE, env=BUFFERED)
    assert (done.returncode, done.stderr) == (1, b"error: No space left on device\n")


@pytest.mark.parametrize("ending", ["interrupt", "close"])
def test_ctrl_c_and_a_closed_pipe_are_quiet(ending):
    with subprocess.Popen(
        [*COMMAND, "simulate", "-n", "1000000000"],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        env=BUFFERED,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job inherits "ignore"
    ) as process:
        assert process.stdout.readline() == b"u,y\n"
        if ending == "interrupt":
            process.send_signal(signal.SIGINT)
            process.stdout.read()
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 130 if ending == "interrupt" else 1)
