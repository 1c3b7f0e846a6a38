"""Serial output in which each value follows its label, such as `u:40.0,y:19.98` or `Temp = 20.1 C  PWM = 128`."""

import re
from collections.abc import Iterator

from ...phrases import plural
from ..tables.cells import Row

_PAIR = re.compile(
    r"(?:^|(?<=[,;\t| >]))((?:[^\W\d]|@)[\w.%°/()\[\]@-]{0,40}(?: [^\W\d][\w.]{0,20})??) ?[:=] *"
    r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|(?i:nan|ovf|on|off|true|false))"
    r"(?: ?(?:[%°][CF]?|[CFKVAW]|m[VAs]|rpm|Hz))?(?=$|[,;\t| ])"
)
_STAMP = re.compile(r"\s*\[?((?:\d{4}-\d\d-\d\d[ T])?\d\d?:\d\d:\d\d(?:\.\d+)?)\]?\s*(?:->|>)?\s*")
"""What serial monitors put before each line."""
_PRINTER = re.compile(r"(?:[\d: .,-]{0,30}Recv:)?\s*(?:ok\s+)?(?=T\d?:\s*-?\d.*@:)")
_TARGET = re.compile(r"\b(\w{1,3}):\s*(-?[\d.]+)\s*/\s*(-?[\d.]+)")
_CHATTER = re.compile(r"[\d: .,-]{0,30}(?:Send|Recv):|\s*(?:ok|wait|echo:.*)\s*$")
"""A 3D printer reports `T:22.0 /200.0 @:127`, where a target follows each slash, between its other talk."""
_LOOKED_AT, _LABELLED_SHARE = 40, 0.7
_LONGEST_LINE = 2000


def _record(line: str) -> dict[str, str]:
    """A line's values by label; none if more than separators is left over, since then the line may be cut."""
    if len(line) > _LONGEST_LINE:
        return {}
    stamp = _STAMP.match(line)
    text = line[stamp.end() if stamp else 0 :].strip()
    if report := _PRINTER.match(text):
        text = _TARGET.sub(r"\1:\2,\1 setpoint:\3,", text[report.end() :].partition(" W:")[0])
    pairs = _PAIR.findall(text)
    if not pairs or _PAIR.sub("", text).strip(",;\t| >") or len(dict(pairs)) < len(pairs):
        return {}
    return ({"time": stamp[1]} if stamp else {}) | {label: "nan" if cell == "ovf" else cell for label, cell in pairs}


def _is_chatter(line: str) -> bool:
    return bool(_CHATTER.match(line)) and "@:" not in line


def labels_in(lines: list[str]) -> list[str]:
    """The labels, if these first lines are labelled output; otherwise none."""
    said = [line for line in lines if line.strip() and not _is_chatter(line)]
    records = [_record(line) for line in said[-_LOOKED_AT:]]
    labels = [label for record in records for label in record]
    common = [label for label in dict.fromkeys(labels) if labels.count(label) >= max(len(records) / 10, 2)]
    is_labelled = sum(bool(record.keys() & common) for record in records) >= _LABELLED_SHARE * len(records)
    return common if is_labelled and len(common) > 1 else []


def labelled_rows(lines: Iterator[tuple[int, str]], labels: list[str], notes: list[str]) -> Iterator[Row]:
    """Yield a header and then one row for each sample. A sample ends where one of its labels comes again."""
    yield 0, labels
    sample: dict[str, str] = {}
    begins, spoilt = 0, 0
    for number, line in lines:
        if _is_chatter(line):
            continue
        record = {label: cell for label, cell in _record(line).items() if label in labels}
        is_spoilt = not record and bool(begins) and any(label in line for label in labels if label != "time")
        if sample and (is_spoilt or (record.keys() & sample.keys()) - {"time"}):
            yield begins, [sample.get(label, "nan") for label in labels]
            sample = {}
        if is_spoilt:  # it was a sample, and leaving it out would shift those after it
            spoilt += 1
            if "time" not in labels:
                yield number, ["nan"] * len(labels)
        elif record:
            begins, sample = begins if sample else number, record | sample
    if sample:
        yield begins, [sample.get(label, "nan") for label in labels]
    if spoilt:
        notes.append(f"Took {plural(spoilt, 'garbled line')} as missing samples.")
