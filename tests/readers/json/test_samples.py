import json
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from lagwatch_service.readers import ReadError, ReadOptions, TooLarge, read_file, read_json

PADDING = b" " * 300_000  # takes a short body through the reader of long ones


def forms(**columns):
    """The same samples in every form."""
    rows = [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]
    third = len(rows) // 3
    middle = {key: values[third : 2 * third] for key, values in columns.items()}
    return {
        "columns": json.dumps(columns),
        "indented": json.dumps(columns, indent=1),
        "list": json.dumps(rows),
        "lines": "\r\n".join(map(json.dumps, rows)) + "\n\n",
        "mixed lines": "\n".join(map(json.dumps, [rows[:third], [], middle, *rows[2 * third :]])),
    }


@pytest.mark.parametrize("size", [1, 7, 50, 9000])
def test_every_form_gives_the_same_bits(size):
    rng = np.random.default_rng(size)
    u, y = rng.normal(size=(2, size)) * 10.0 ** rng.integers(-25, 25, (2, size))
    u[::5], y[3::7] = np.nan, np.nan
    t, seq = np.arange(size) * 0.02, np.arange(size) * 3
    nulls = [None if np.isnan(value) else value for value in y]
    for text in forms(u=u.tolist(), y=nulls, t=t.tolist(), seq=seq.tolist()).values():
        batch = read_json(text.encode(), size)
        for found, expected in ((batch.u, u), (batch.y, y), (batch.t, t), (batch.seq, seq)):
            assert_array_equal(found, expected, strict=True)
        with pytest.raises(TooLarge):
            read_json(text.encode(), size - 1)


@pytest.mark.parametrize("padding", [b"", PADDING], ids=["short", "long"])
@pytest.mark.parametrize(
    ("body", "u", "t", "seq"),
    [
        (b'{"u": 1, "y": 0.3}', [1], None, None),
        (b'{"u": 1, "y": 0.3, "t": 0, "seq": 0}', [1], [0], [0]),
        (b'{"u": null, "y": NaN, "t": null, "seq": null}', [np.nan], None, None),
        (b'{"\\u0075": 1e30, "y": 0, "seq": 40.0}', [1e30], None, [40]),
        (b'{"seq": -1, "u": [1, 2], "y": [3, 4]}', [1, 2], None, [-1, 0]),
        (b'[{"u": 1, "y": 3, "seq": 40}, {"u": 2, "y": 4}]', [1, 2], None, [40, 41]),
        (b'{"u": [1], "y": [3], "seq": 7}\n{"u": [2, 3], "y": [4, 5], "seq": 9}', [1, 2, 3], None, [7, 9, 10]),
        (b'{"u": 1, "y": 3, "t": "1970-01-01T01:00:01.25+01:00"}', [1], [1.25], None),
        (b'{"u": [], "y": [], "seq": 3}', [], None, None),
        (b"[]", [], None, None),
    ],
)
def test_values(body, u, t, seq, padding):
    batch = read_json(body + padding, None)
    assert_array_equal(batch.u, np.array(u, float), strict=True)
    assert [None if column is None else column.tolist() for column in (batch.t, batch.seq)] == [t, seq]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32"])
def test_encodings(encoding):
    body = '{"u": 1.5, "y": 2}\r\n{"u": 3, "y": 4}'.encode(encoding)
    assert read_json(body, None).u.tolist() == read_file(body).u.tolist() == [1.5, 3]


@pytest.mark.parametrize("size", [3, 30, 30_000])
@pytest.mark.parametrize(
    "bad", ["Infinity", "-1e999", "1.1e30", "9" * 5000, "true", '"on"', '"1.5"', "[1]", "{}"], ids=lambda bad: bad[:9]
)
def test_a_bad_value_is_named_by_row_and_field(bad, size):
    good = ["0.123456789"] * size
    body = '{{"u": [{}], "y": [{}]}}'.format(",".join(good), ",".join([*good[2:], bad, "1"]))
    with pytest.raises(ReadError, match=f"^row {size - 1}, field y: "):
        read_json(body.encode(), None)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (b"", "no JSON"),
        (b"{}", "row 1, field u: it is absent"),
        (b'[{"u": 1, "y": 1}, {"u": 1}]', "row 2, field y: it is absent"),
        (b'{"u": [1]}', "row 1, field y: it is absent"),
        (b'{"u": true, "y": 1}', "row 1, field u: true is not a number"),
        (b'{"u": [1, 2], "y": [1]}', "row 2, field y: u has 2 values and y has 1"),
        (b'{"u": [1, 2], "y": [1, 2], "t": 0}', "field t: u has 2 values and t has 1"),
        (b'{"u": [1, 2], "y": [1, 2], "seq": [0]}', "field seq: u has 2 values"),
        (b'{"u": 1, "y": 1, "sequence": 3}', "unknown key 'sequence'; the nearest known one is 'seq'"),
        (b'{"U": [1], "y": [1]}', "nearest known one is 'u'"),
        (b'{"u": 1, "y": 1, "timestamp": 3}', "nearest known one is 't'"),
        (b'{"u": 1, "y": 1, "u": 2}', "row 1: the key 'u' comes twice"),
        (b'{"u": [1], "y": [1], "y": [2]}', "the key 'y' comes twice"),
        (b'{"u": 1, "y": 1}\n{"u": 1, "y": 1, "y": 1}', "row 2: the key 'y' comes twice"),
        (b'{"u": 1, "y": 1, "seq": 1.5}', "row 1, field seq: 1.5 is not a whole number"),
        (b'{"u": 1, "y": 1, "seq": true}', "field seq"),
        (b'{"u": 1, "y": 1, "seq": NaN}', "field seq"),
        (b'{"u": 1, "y": 1, "seq": 9007199254740993}', "field seq"),
        (b'{"u": [1, 2], "y": [1, 2], "seq": 9007199254740992}', "row 2, field seq"),
        (b'[{"u": 1, "y": 1}, {"u": 1, "y": 1, "seq": 1}]', "row 1, field seq: only other samples"),
        (b'[{"u": 1, "y": 1, "seq": 0}, {"u": 1, "y": 1}, {"u": 1, "y": 1, "seq": 2}]', "row 2, field seq: only"),
        (b'{"u": [1, 2], "y": [1, 2], "seq": 0}\n{"u": 1, "y": 1}', "row 3, field seq: only"),
        (b'[{"u": 1, "y": 1, "t": 0}, {"u": 1, "y": 1}]', "row 2, field t: only"),
        (b'{"u": [1], "y": [1], "t": [null]}', "row 1, field t"),
        (b'{"u": 1, "y": 1, "t": NaN}', "field t: NaN is not a time"),
        (b'{"u": 1, "y": 1, "t": "2026-02-30T00:00:00Z"}', "is not a time"),
        (b"[[1, 2]]", "row 1: a list is not a sample"),
        (b"7", "expecting an object or a list"),
        (b'{"u": 1, "y": 1}\n{u: 1}', "line 2, column 2: .*double quotes"),
        (b'{"u": [1, 2,], "y": [1, 2]}', "line 1, column 1[13]"),
        (b'[{"u": 1, "y": 1}', "where it ends"),
        (b'{"u": 1, "y": "\xff"}', "byte 16 is not valid UTF-8"),
        pytest.param(b"[" * 100_000, "nested too deeply", id="deep lists"),
        pytest.param(b'{"u":' * 100_000, "nested too deeply", id="deep objects"),
        pytest.param(b'{"u": "' + b"x" * 300_000 + b'"}', "too long", id="long string"),
        pytest.param(b"\n" * 200_000 + b" " * 200_000 + b"x", "line 200001, column 200001", id="far down"),
    ],
)
def test_refusals(body, message):
    with pytest.raises(ReadError, match=message):
        read_json(body, None)


def test_a_body_over_the_limit_is_refused_before_it_is_held():
    body = b'{"u": [' + b"0.5," * 4_000_000
    tracemalloc.start()
    try:
        with pytest.raises(TooLarge):
            read_json(body, 1000)
        assert tracemalloc.get_traced_memory()[1] < len(body) / 10
    finally:
        tracemalloc.stop()


def test_a_file_may_have_other_keys_and_says_so():
    for text in forms(u=[1, None, 3], y=[0.1, 0.2, 0.3], host=["a", "}", "],"]).values():
        batch = read_file(text.encode())
        assert_array_equal(batch.u, [1, np.nan, 3])
        assert batch.notes == ("Ignored these keys: 'host'.",)
    assert read_file(b'{"u": [1, 2], "y": [3, 4], "seq": 5, "site": "a"}').seq.tolist() == [5, 6]


def test_a_misspelt_key_in_a_file_is_not_a_missing_value():
    with pytest.raises(ReadError, match="row 2, column 'y'"):
        read_file(b'{"u": 1, "y": 2}\n{"u": 1, "yy": 2}')
    with pytest.raises(ReadError, match="no column 'flow'") as caught:
        read_file(b'{"a": 1, "b": 2}', ReadOptions(u="a", y="flow"))
    assert caught.value.columns == ("a", "b")
