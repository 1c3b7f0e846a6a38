"""One self-contained HTML page of an identification, drawn by the dashboard's own scripts."""

import html
import json
import re
from collections.abc import Sequence
from typing import Any
from urllib.parse import quote

from ..files.labels import Labels
from .assets import PLOTLY_STYLE_SOURCE, STATIC, fill_page, hash_source, map_style_guards, plotly_script
from .view import tunings_of

_IMPORT = re.compile(r'^import \{[^}]*\} from "\./([\w.-]+)";\n', re.MULTILINE)


def render_report(
    title: str,
    status: dict[str, Any],
    model: dict[str, Any] | None,
    history: dict[str, Any],
    events: list[dict[str, Any]],
    notes: Sequence[str],
    plot: dict[str, Any] | None = None,
    spectrum: dict[str, Any] | None = None,
    signal: dict[str, Any] | None = None,
    labels: Labels | None = None,
) -> str:
    """The page, which makes no request. Its arguments have the shapes of the service's JSON."""
    data: dict[str, Any] = {
        "status": status,
        "model": model,
        "history": history,
        "events": events,
        "notes": list(notes),
        "view": None,
    }
    if plot is not None:
        process = {"process": plot["process"], "tunings": tunings_of(json.dumps(plot["process"]))}
        data["view"] = {"plot": plot, "labels": (labels or Labels())._asdict()} | process
    return render_page(title, "report.js", data | {"spectrum": spectrum, "signal": signal})


def render_page(title: str, entry: str, data: dict[str, Any]) -> str:
    """A page on which the script `entry` draws some data."""
    plotly, script, style = plotly_script(), _bundle(entry, set()), _read("results.css")
    policy = (
        f"default-src 'none'; script-src {hash_source(plotly)} {hash_source(script)}; "
        f"style-src {hash_source(style)} {PLOTLY_STYLE_SOURCE}; img-src data:; base-uri 'none'; form-action 'none'"
    )
    return fill_page(
        "report.html",
        # A file name that isn't valid Unicode arrives with lone surrogates, which can't be written out.
        title=html.escape(title.encode(errors="replace").decode()),
        policy=policy,
        icon="data:image/svg+xml," + quote(_read("favicon.svg")),
        style=style,
        guards=map_style_guards(plotly),
        # With no "<" in it, no text can end the script element or open a comment.
        data=json.dumps(data, allow_nan=False, separators=(",", ":")).replace("<", r"\u003c"),
        plotly=plotly,
        script=script,
    )


def _read(name: str) -> str:
    return (STATIC / name).read_text(encoding="utf-8")


def _bundle(name: str, seen: set[str]) -> str:
    """A module with each import replaced by the module it names, once. Their top-level names must differ."""
    if name in seen:
        return ""
    seen.add(name)
    return _IMPORT.sub(lambda match: _bundle(match[1], seen), _read(name))
