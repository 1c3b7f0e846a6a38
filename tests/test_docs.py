"""Run the examples of the README and of every page under docs/, and follow their links.

Each page runs in an empty folder, against a real service that has no sessions and whose address replaces
127.0.0.1:8000; a free port replaces 4712. Its `python` and `sh` (or `bash`, `shell`) blocks run in order. Python blocks
share their names, and shell blocks their variables. A curl that gets an HTTP error fails its block. A comment on the
line before a block changes this:

    <!-- not run: the reason -->        the block is left out
    <!-- fails -->                      the block shows an error, and must fail

A `text` block shows what the block before it prints, or some lines of that. `...` stands for anything.
"""

import os
import re
import subprocess
import sys
import textwrap
from contextlib import nullcontext
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote, urlsplit

import pytest

from harness.servers import Service, free_port
from lagwatch_service.client import Client

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
LANGUAGES = {"python", "sh", "bash", "shell"}
FENCE = re.compile(
    r"(?:<!-- (?P<mark>not run: \S[^\n]*?|fails) -->\s*?)?^ *```(?P<language>\w*)[^\n]*\n(?P<code>.*?)^ *```",
    re.MULTILINE | re.DOTALL,
)
SHELL_PRELUDE = """
[ ! -f .variables ] || . ./.variables 2>/dev/null
set -a -e -o pipefail
trap 'export -p > "$PAGE_FOLDER/.variables"' EXIT
curl() { command curl --silent --show-error --fail-with-body "$@"; }
"""


class Block(NamedTuple):
    line: int
    language: str
    code: str
    fails: bool
    prints: str = ""


def examples(text):
    blocks, has_run = [], False
    for m in FENCE.finditer(text):
        code = textwrap.dedent(m["code"])
        if m["language"] == "text" and blocks:
            assert has_run, f"nothing that is run prints: {code}"
            blocks[-1] = blocks[-1]._replace(prints=m["code"])
        elif has_run := m["language"] in LANGUAGES and m["mark"] in (None, "fails"):
            blocks.append(Block(text.count("\n", 0, m.start("code")) + 1, m["language"], code, m["mark"] == "fails"))
    return blocks


def is_shown(shown, printed):
    """A fraction or a time may differ by 2% or by one in its last digit, as it can on another processor."""
    pieces = re.split(r"(\d+\.\d+|\d+(?= s\b))", shown)
    words = [re.escape(piece).replace(r"\.\.\.", ".*") for piece in pieces[::2]]
    match = re.fullmatch(r"(\d+\.?\d*)".join(words), printed)
    return bool(match) and all(
        float(got) == pytest.approx(float(wanted), rel=0.02, abs=1.01 * 10 ** -len(wanted.partition(".")[2]))
        for wanted, got in zip(pieces[1::2], match.groups(), strict=True)
    )


def lines_not_printed(shown, printed):
    lines = iter(printed.splitlines())
    wanted = [line for line in shown.splitlines() if line.strip(" .")]
    return [line for line in wanted if not any(is_shown(line, each) for each in lines)]


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", FENCE.sub("", page.read_text(encoding="utf-8")), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.strip().lower()).replace(" ", "-") for heading in headings}


def broken_links(page):
    prose = re.sub(r"`[^`\n]*`", "", FENCE.sub("", page.read_text(encoding="utf-8")))
    for match in re.finditer(r"\]\(([^)\s]+)|(?:src|href)=\"([^\"]+)|^\[[^\]]+\]: (\S+)", prose, re.MULTILINE):
        link = urlsplit(match[match.lastindex])
        if link.scheme:
            continue
        target = (page.parent / unquote(link.path)).resolve() if link.path else page
        if not target.exists() or (link.fragment and target.suffix == ".md" and link.fragment not in anchors(target)):
            yield link.geturl()


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def run_shell(code):
    done = subprocess.run(
        ["bash", "-c", SHELL_PRELUDE + code], stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=180
    )
    print(done.stdout)
    assert done.returncode == 0, f"{code}\n{done.stdout[-2000:]}\n{done.stderr[-2000:]}"


@pytest.fixture(scope="session")
def docs_service(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("docs"), "--fsync", "no") as running:
        yield running


@pytest.fixture
def readers_desk(docs_service, tmp_path, monkeypatch):
    """What a reader has after `make run`: a service with no sessions of theirs, and .venv in the folder."""
    with Client(docs_service.url) as client:
        for status in client.sessions():
            client.delete(status.id)
    (tmp_path / ".venv").symlink_to(sys.prefix)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    monkeypatch.setenv("PAGE_FOLDER", str(tmp_path))
    monkeypatch.setenv("LAGWATCH_URL", docs_service.url)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv("LAGWATCH_TOKEN", raising=False)
    return urlsplit(docs_service.url).netloc


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if examples(page.read_text(encoding="utf-8"))], ids=name_of)
def test_examples_run_as_printed(page, readers_desk, capsys):
    names, unit_port = {"__name__": "__main__"}, str(free_port())
    for block in examples(page.read_text(encoding="utf-8")):
        code = re.sub(r"(127\.0\.0\.1|localhost):8000", readers_desk, block.code).replace("4712", unit_port)
        with pytest.raises(Exception, match=r".") if block.fails else nullcontext():
            if block.language == "python":
                exec(compile("\n" * (block.line - 1) + code, str(page), "exec"), names)
            else:
                run_shell(code)
        printed = capsys.readouterr().out
        assert not lines_not_printed(block.prints, printed), f"{name_of(page)}:{block.line} prints:\n{printed}"


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_resolve(page):
    assert list(broken_links(page)) == []


def test_marks_choose_the_blocks():
    page = (
        "```sh\na\n```\n<!-- not run: slow -->\n```sh\nb\n```\n<!-- fails -->\n\n  ```python\n  c\n  ```\n```js\nd\n```"
    )
    assert examples(page) == [Block(2, "sh", "a\n", False), Block(11, "python", "c\n", True)]


def test_printed_output_is_compared():
    printed = "gain 0.702 at 24 s\nnoise\nthe end"
    assert lines_not_printed("gain 0.7 at 24 s\n  ...\nthe ...", printed) == []
    for wrong in ("gain 0.75 at 24 s", "gain 0.702 at 26 s", "gain 0.702", "the end\nnoise"):
        assert lines_not_printed(wrong, printed)


def test_the_manual_stays_short():
    assert sum(len(page.read_text(encoding="utf-8").split()) for page in PAGES) <= 28_000


def test_broken_links_are_found(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("# A `b`, c\n[1](#a-b-c) [2](#d) [3](page.md) ![4](gone.png) [5](https://example.com) `[6](x)`")
    assert list(broken_links(page)) == ["#d", "gone.png"]
