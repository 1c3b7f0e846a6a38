"""One table in every form, and the messages for what can't be read."""

import gzip
import io
import subprocess
import sys
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from lagwatch_service.readers import ReadError, ReadOptions, TooLarge, read_file, read_table, regularize
from tests.measured import measured

U, Y = (np.random.default_rng(0).normal(size=(2, 150)) * [[1000], [1]]).round(4)
Y[[0, 7, 149]] = np.nan
START = datetime(2026, 3, 13, 23, 59, tzinfo=UTC)


def table(separator=",", decimal=".", header=("Time", "u", "y"), stamp="%Y-%m-%dT%H:%M:%SZ", missing="", cell="{}"):
    lines = [header] if header else []
    for n, values in enumerate(zip(U, Y, strict=True)):
        cells = [missing if np.isnan(value) else repr(float(value)).replace(".", decimal) for value in values]
        lines.append([(START + timedelta(seconds=n)).strftime(stamp), *cells])
    return "".join(separator.join(map(cell.format, line)) + "\n" for line in lines)


def below(line, extra, text=None):
    lines = (text or table()).split("\n")
    return "\n".join([*lines[:line], extra, *lines[line:]])


ACCENTS = table(";", ",", ("Zeit", "Débit (m³/h)", "Höhe °"))
FORMS = {
    "plain": table(),
    "semicolons": table(";"),
    "tabs": table("\t"),
    "bars": table("|"),
    "blanks": table("   ", missing="NaN"),
    "blanks and a blank in the stamp": table(" ", stamp="%Y-%m-%d %H:%M:%S", missing="nan"),
    "padded": table(" , "),
    "quoted": table(cell='"{}"'),
    "decimal commas": table(";", ","),
    "decimal commas and tabs": table("\t", ","),
    "decimal commas and blanks": table(" ", ",", missing="NaN"),
    "decimal commas in quotes": table(",", ",", cell='"{}"'),
    "typographic minus": table().replace(",-", ",\u2212"),
    "crlf": table().replace("\n", "\r\n"),
    "cr": table().replace("\n", "\r"),
    "doubled cr": table().replace("\n", "\r\r\n"),
    "no last line end": table().rstrip(),
    "padded with zero bytes": table() + "\0" * 400_000,
    "trailing separators": table().replace("\n", ",,\n"),
    "title": "Pump test, input and output\n\n" + table(),
    "preamble": "Device,M2K\nRate,1\nGain,10,10\nSaved,2026-03-14 09:00\n\n" + table(),
    "preamble and other names": "Gain,10,10\n" + table(header=("Time", "Valve", "Flow")),
    "units": below(1, "UTC,V,m/s"),
    "units in brackets": below(1, ",[%],[widgets]"),
    "dashes for units": below(1, "-,-,-"),
    "comments": "# a, b\n" + below(40, "// paused, 1, 2") + "% end\n",
    "commented header": "# " + table(),
    "blank rows": "\n,,\n" + below(40, "\n,,\n  ") + "\n,,\n",
    "no header": table(header=None),
    "capitals": table(header=(" TIME", "U ", "Y")),
    "long names": table(header=("Timestamp", "Input (V)", "OUTPUT [mV]")),
    **{f"missing as {word}": table(missing=word) for word in ("NaN", "null", "NA", "#N/A")},
    **{
        f"stamps as {stamp}": table(";", stamp=stamp)
        for stamp in (
            "%Y-%m-%d %H:%M:%S.%f+00:00",
            "%Y/%m/%d %H:%M:%S",
            "%d.%m.%Y %H:%M:%S,000",
            "%d/%m/%Y %H:%M:%S",
            "%m/%d/%Y %I:%M:%S %p",
            "%d-%b-%Y %H:%M:%S",
            "%B %d, %Y %H:%M:%S",
            "%a %b %d %H:%M:%S %Y",
            "%Y%m%dT%H%M%S",
        )
    },
    **{code: ACCENTS.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    "cp1251": table(header=("Время", "Давление", "Температура")).encode("cp1251"),
    "cp932": table(header=("時刻", "圧力", "温度")).encode("cp932"),
    "gzip": gzip.compress(table().encode()),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_table(form):
    data = FORMS[form]
    batch = read_file(data.encode() if isinstance(data, str) else data)
    assert_array_equal(batch.u, U)
    assert_array_equal(batch.y, Y)
    assert_array_equal(batch.t, START.timestamp() + np.arange(150))


@pytest.mark.parametrize(
    ("name", "columns", "rows", "first", "period"),
    [
        ("hair_dryer.dat", {}, 1000, (6.41, 4.7660989), None),
        ("gas_furnace.csv", {}, 296, (-0.109, 53.8), None),
        ("tclab_step.csv", {"u": "Q1", "y": "T1"}, 801, (0, 20.9), 1),
        ("tclab_step.csv", {"u": "q1", "y": "2", "t": "Time"}, 801, (0, 20.9), 1),
        ("pmu_unrelated.csv", {}, 1501, (100043.21875, 100.074913025), None),
        ("scope_opamp.csv", {}, 3200, (-1.52153, -1.44801), 1e-7),
        ("scope_opamp.csv", {"u": "CH1(V)", "y": "ch2"}, 3200, (-1.52153, -1.44801), 1e-7),
        ("scope_lowpass.csv", {"u": "Canal B", "y": "Canal A"}, 3056, (2.003845, 1.534166), 0.00032768),
    ],
)
def test_measured_files_are_read_as_saved(name, columns, rows, first, period):
    batch, found = regularize(read_file(measured(name).read_bytes(), ReadOptions(**columns)))
    assert (len(batch), (batch.u[0], batch.y[0]), batch.seq) == (rows, first, None)
    assert found == pytest.approx(period)


@pytest.mark.parametrize("header", ["u,y", "seq,u,y", "t,u,y", "seq,t,u,y"])
@pytest.mark.parametrize("empty", [[], [0, 1, 2500, -1], slice(0, 200), slice(None)], ids=str)
def test_an_export_reads_back_bit_for_bit(header, empty):
    rng = np.random.default_rng(1)
    u, y = rng.normal(size=(2, 5200)) * 10.0 ** rng.integers(-300, 29, (2, 5200))
    u[3], u[4], y[5] = -0.0, 5e-324, np.nan
    u[empty] = y[empty] = np.nan
    columns = {"u": u, "y": y, "t": 1.7e12 + np.arange(5200) / 30, "seq": 2**53 - 5199 + np.arange(5200)}
    names = header.split(",")
    rows = zip(*(columns[name].tolist() for name in names), strict=True)
    text = "".join(",".join(map(repr, row)).replace("nan", "") + "\r\n" for row in rows)
    batch = read_table(f"{header}\r\n{text}".encode())
    for name in names:
        assert getattr(batch, name).tobytes() == columns[name].tobytes()
    assert len(read_table(f"{header}\n".encode())) == 0


@pytest.mark.parametrize(
    ("text", "option", "message"),
    [
        ("a,b,c\n1,2,3\n", "u", "1: 'a', 2: 'b', 3: 'c'.*--u and --y"),
        ("1,2,3\n4,5,6\n", "u", "with no header"),
        ("u,u,y\n1,2,3\n", "u", "2 columns are named 'u'"),
        ("time,elapsed,u,y\n0,0,1,2\n", "t", "could each be the time"),
        ("t,u,y\n01/02/2026,1,2\n", "date_order", r"2026-02-01 \(--date-order dmy\) or 2026-01-02"),
        ("t,u,y\n13/01/2026,1,2\n01/14/2026,1,2\n", None, "line 3.*another order"),
        ("t,u,y\n0,1,2\n,1,2\n", "t", "line 3.*not a time"),
        ("u;y\n1,234;2\n", "decimal", "'1,234' may have a decimal mark"),
        ("u;y\n1,5;2.5\n", None, "use one mark"),
        ("u,y\n1,5,2,5\n", None, "line 2.*decimal commas need quotes"),
        ("u,y\n1,2\n3\n4,5\n", None, "line 3.*1 cell where the table has 2"),
        ("u y z\n1 2 3\n4 5\n6 7 8\n", None, "line 3.*2 cells"),
        ("u,y\n1,2\nu,y\n3,4\n", None, "line 3, column 'u'"),
        ("a,b\n1,ERR\n3,4\n5,6\n", None, "line 2, column 'b': 'ERR' is not a number"),
        ("1,ERR\n3,4\n5,6\n", None, "line 1, column 2"),
        ("u,y\n1,2\n#DIV/0!,4\n", None, "line 3, column 'u'"),
        ("u;y\n1;2\n#¡VALOR!;4\n", None, "line 3, column 'u'"),
        ("u;y\n1;2\n#N/D;4\n", None, "line 3, column 'u'"),
        ("u,y\n1,inf\n", None, "line 2, column 'y'.*infinite"),
        ("u,y\n1,1_0\n", None, "line 2, column 'y'"),
        ("seq,u,y\n0.5,1,2\n", "seq", "not a whole number"),
        ("n,u,y\n1,1,2\n2,1,2\nTotal,2,4\n", None, "line 4.*summary"),
        ('u,y\n1,"2\n3,4\n', None, "line 2: a quotation mark is not closed"),
        ("", None, "empty"),
        ("Dear all,\nthe file follows.\nRegards\n", None, "no rows of numbers"),
        ("\1\2\3\4" * 50, None, "binary"),
        ('# log\n{"u": 1, "y": 2}\n', None, "line 1, column 1: not valid JSON"),
        pytest.param("1.5," * 100_000, None, "line 1 is too long", id="one long line"),
    ],
)
def test_a_refusal_names_the_cause(text, option, message):
    with pytest.raises(ReadError, match=message) as caught:
        read_file(text.encode())
    assert caught.value.option == option


@pytest.mark.parametrize(
    ("text", "options", "u", "note"),
    [
        ("a,b\n1,2\n", {}, [1], "Took column 'a' as u and column 'b' as y"),
        ("Vout,Vin\n1,2\n", {}, [2], "Took column 'Vin' as u"),
        (",0,1\n0,5,6\n1,7,8\n", {}, [5, 7], "Took column '0' as u"),
        ("a;b\n1;2\n;\n3;4\n;\n", {}, [1, np.nan, 3], "Took 1 row of empty cells as missing"),
        ("u,y,z\n1,2,0\n,,\n3,4,0\n", {}, [1, 3], "Skipped 1 row of empty cells"),
        ("u,y\n10%,2 V\n20%,3 V\n", {}, [10, 20], "Left out the unit"),
        ("u,y\n1,2\n#5,6\n3,4\n", {}, [1, 3], "Skipped comments within the table, the first in line 3"),
        ("#\n# a b\n1 2\n", {}, [1], "Took column 'a' as u"),
        ("u,y\n1,\n", {}, [1], "Column 'y' has no values"),
        ("title\nu;y\n1,234;2\n", {"decimal": "comma"}, [1.234], "Skipped 1 line above"),
        ("a;b\n1,234;2\n", {"decimal": "point"}, [1234], "Took"),
        ("a;b\n1.234,5;2\n1.000;3\n", {}, [1234.5, 1000], "Took"),
        ("x-axis,1,2\n0,5,6\n", {"u": "2", "y": "1"}, [6], "the column named '2', which is column 3"),
    ],
)
def test_a_choice_is_noted(text, options, u, note):
    batch = read_table(text.encode(), ReadOptions(**options))
    assert_array_equal(batch.u, u)
    assert note in " ".join(batch.notes)


@pytest.mark.parametrize(
    ("name", "stamps", "options", "steps"),
    [
        ("Time (ms)", "0 20 40", {}, 0.02),
        ("time_min", "0 1 2", {}, 60),
        ("timestamp", "1767225600000 1767225600500 1767225601000", {}, 0.5),
        ("time", "46035.0 46035.0416666667 46035.0833333333", {}, 3600),
        ("time", "46035.0 46035.0333333333 46035.0666666667", {}, 1 / 30),
        ("time", "23:59:59 00:00:00 00:00:01", {}, 1),
        ("date", "01/02/2026 02/02/2026", {"date_order": "dmy"}, 86400),
        ("date", "01/02/2026 02/02/2026", {"date_order": "mdy"}, 31 * 86400),
        ("t", "2026-03-29T01:59:59+01:00 2026-03-29T03:00:00+02:00", {}, 1),
    ],
)
def test_stamps_become_seconds(name, stamps, options, steps):
    text = f"{name},u,y\n" + "".join(f"{stamp},1,2\n" for stamp in stamps.split())
    assert_allclose(np.diff(read_table(text.encode(), ReadOptions(**options)).t), steps, rtol=1e-6)


@pytest.mark.parametrize("end", ["\r\n", "\r\r\n", "\r"])
def test_lines_are_counted_across_the_pieces_of_a_long_file(end):
    for shift in range(5):
        text = f"u,y{' ' * shift}{end}" + f"1.000000000000000,2.0000000000000000000000000{end}" * 3000
        text = text[: text.index(end, 65000)].ljust(65533 + shift) + end
        with pytest.raises(ReadError, match=f"line {text.count(end) + 1}, column 'y'"):
            read_table(f"{text}1,x".encode())


def test_limits_and_damaged_gzip():
    packed = gzip.compress(table().encode())
    assert len(read_file(packed, ReadOptions(max_rows=150, max_bytes=len(table())))) == 150
    for limit in ({"max_rows": 149}, {"max_bytes": len(table()) - 1}):
        with pytest.raises(TooLarge):
            read_file(packed, ReadOptions(**limit))
    with pytest.raises(ReadError, match="cut short"):
        read_file(packed[:-20])


def test_messages_spell_options_as_the_caller_does():
    with pytest.raises(ReadError, match=r"\?u= and \?y=") as caught:
        read_table(b"a,b,b\n1,2,3\n", ReadOptions(option_style="?{}="))
    assert caught.value.columns == ("a", "2", "3")


def workbook(**sheets):
    import openpyxl

    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def test_a_workbook_gives_the_same_table():
    start = START.replace(tzinfo=None)
    rows = [[None, start + timedelta(seconds=n), U[n], None if np.isnan(Y[n]) else Y[n]] for n in range(150)]
    top = [["Pump test"], [], [None, "Time", "U", "Y"], [None, None, "(V)", "(V)"]]
    batch = read_file(workbook(Notes=[["see the log"]], Log=[*top, *rows[:9], [], *rows[9:]]))
    assert_array_equal([batch.u, batch.y, batch.t], [U, Y, START.timestamp() + np.arange(150)])
    assert "Read the sheet 'Log'." in batch.notes


def test_workbook_refusals():
    two = workbook(A=[[1, 2]], B=[[3, 4]])
    assert read_file(two, ReadOptions(sheet="b")).u.tolist() == [3]
    mixed = workbook(A=[[1.5, 2], ["2,5", 3]])
    assert read_file(mixed, ReadOptions(decimal="comma")).u.tolist() == [1.5, 2.5]
    for data, message in (
        (mixed, "use --decimal comma"),
        (two, "'A', 'B' each hold a table; choose one with --sheet"),
        (two[:-200], "damaged"),
        (workbook(A=[["u", "y"], [1, 2], [3, "#DIV/0!"]]), "row 3, column 'y': '#DIV/0!'"),
        (workbook(A=[[1, 2], *[[]] * 5000, {"XFD": 1}]), "stray cells"),
    ):
        with pytest.raises(ReadError, match=message):
            read_file(data)


def test_importing_is_light():
    heavy = "{'numba', 'scipy', 'python_calamine', 'charset_normalizer', 'fastapi'}"
    code = f"import sys, lagwatch_service.readers; print(sorted({heavy} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
