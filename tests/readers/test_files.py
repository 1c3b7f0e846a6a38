"""Short tables in the layouts that instruments and programs write. The values are made up."""

import numpy as np
import pytest

from lagwatch_service.readers import ReadOptions, read_file, regularize

U = [1.5, -2.25, 0.5, 4.0, -0.75, 3.5]
Y = [0.25, 0.125, -1.5, 2.75, 6.5, -3.25]


def rows(pattern, comma=False):
    lines = [
        pattern.format(n=n, k=n + 1, t=n * 0.5, ms=n * 500, u=u, y=y) for n, (u, y) in enumerate(zip(U, Y, strict=True))
    ]
    return "".join(line.replace(".", ",").replace("~", ".") + "\n" if comma else line + "\n" for line in lines)


def beside(settings, pattern):
    """Settings in the first columns of the first rows, as older scopes write them."""
    lines = rows(pattern).splitlines()
    return "".join(f"{left},{line}\n" for left, line in zip(settings + [",,"] * 6, lines, strict=False))


LVM = (
    "LabVIEW Measurement\t\nWriter_Version\t2\nSeparator\tTab\nDecimal_Separator\t,\nDate\t2026/01/22\n"
    "Time\t17:18:18,9389457702\n***End_of_Header***\t\n\t\nChannels\t2\t\t\nSamples\t6\t6\t\n"
    "Date\t2026/01/22\t2026/01/22\t\nTime\t17:18:18,93\t17:18:18,93\t\nX_Dimension\tTime\tTime\t\n"
    "X0\t0,00E+0\t0,00E+0\t\nDelta_X\t0,500000\t0,500000\t\n***End_of_Header***\t\t\t\n"
    "X_Value\tUntitled\tUntitled 1\tComment\n"
)
TEK = ["Record Length,6.000000e+00,", "Sample Interval,5.000000e-01,", "Trigger Point,3.0e+00,", ",,", "Source,CH1,"]

# name: (text, options, period)
EXPORTS = {
    "keysight": ("x-axis,1,2\nsecond,Volt,Volt\n" + rows("{t:+.6E},{u:+.6E},{y:+.6E}"), {}, 0.5),
    "keysight channels by name": ("x-axis,1,2\nsecond,Volt,Volt\n" + rows("{t},{u},{y}"), {"u": "1", "y": "2"}, 0.5),
    "rigol increment": (
        "X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,-6.0e-03,5.0e-01\n" + rows("{n},{u:.3e},{y:.3e},"),
        {},
        0.5,
    ),
    "rigol increment by name": (
        "X,CH1,CH2,Start,Increment,\nSequence,VOLT,VOLT,-6.0e-03,5.0e-01,\n" + rows("{n},{u},{y}"),
        {"u": "ch1", "y": "ch2"},
        0.5,
    ),
    "rigol t0": ("Time(s),CH1V,CH2V\n" + rows("{t:e},{u:e},{y:e}"), {}, 0.5),
    "rigol seconds": ("X,CH1,CH2,\nSecond,Volt,Volt,\n" + rows("{t},{u},{y},"), {}, 0.5),
    "rigol unnamed time": (",CH2,CH4\nSecond,Volt,Volt\n" + rows("{t},{u},{y}, "), {}, 0.5),
    "siglent": (
        "Record Length,Analog:6\nSample Interval,CH1:0.5 CH2:0.5\nVertical Scale,CH1:1.00,CH2:2.00\n"
        "Source,CH1,CH2\nSecond,Volt,Volt\n" + rows("{t},{u},{y}"),
        {},
        0.5,
    ),
    "tektronix": (
        "Model,MSO2024\nFirmware Version,1.56\n\nPoint Format,Y,\nHorizontal Units,S,\nSample Interval,0.5,\n"
        "Record Length,6,\nProbe Attenuation,10,10\nVertical Units,V,V\nVertical Offset,0,0\nVertical Scale,1,2\n"
        "Label,,\nTIME,CH1,CH2\n" + rows("{t:.4e},{u},{y}"),
        {},
        0.5,
    ),
    "tektronix side by side": (beside(TEK, "{t},{u},{y},"), {"u": "5", "y": "6", "t": "4"}, 0.5),
    "picoscope": ("Time,Channel A,Channel B\n(ms),(V),(mV)\n\n" + rows("{ms},{u},{y}"), {}, 0.5),
    "rohde": ("in s,C1 in V,C2 in V\n" + rows("{t},{u},{y}"), {}, 0.5),
    "waveforms": (
        "#Digilent WaveForms Oscilloscope Acquisition\n#Sample rate: 2Hz\n\nTime (s),Channel 1 (V),Channel 2 (V)\n"
        + rows("{t},{u},{y}"),
        {},
        0.5,
    ),
    "ltspice": ("time\tV(in)\tV(out)\n" + rows("{t:.15e}\t{u:e}\t{y:e}"), {"u": "V(in)", "y": "V(out)"}, 0.5),
    "labview": (LVM + rows("{t:f}\t{u:f}\t{y:f}", comma=True), {}, 0.5),
    "labview with no x": (LVM + rows("\t{u:f}\t{y:f}", comma=True), {}, None),
    "labview by name": (LVM + rows("{t:f}\t{u:f}\t{y:f}", comma=True), {"u": "Untitled", "y": "Untitled 1"}, 0.5),
    "campbell": (
        '"TOA5","Site","CR1000","1234","CR1000.Std.32","CPU:a.CR1","5678","Fast"\n"TIMESTAMP","RECORD","Valve","Flow"\n'
        '"TS","RN","%","l/s"\n"","","Smp","Avg"\n' + rows('"2026-01-01 10:00:0{n}",{k},{u},{y}'),
        {},
        1,
    ),
    "historian": (
        "Timestamp,FIC101.OP,FIC101.OP Quality,FIC101.PV,FIC101.PV Quality\n"
        + rows("13-Jan-26 10:0{n}:00,{u},Good,{y},Good"),
        {},
        60,
    ),
    "historian in one day": (
        "DateTime,Valve,Flow\n" + rows("1/2/2026 1:0{n}:00 PM,{u},{y}"),
        {"date_order": "mdy"},
        60,
    ),
    "pandas index": (",u,y\n" + rows("{n},{u},{y}"), {}, None),
    "pandas index, other names": (",valve,flow\n" + rows("{n},{u},{y}"), {}, None),
    "pandas index twice": (",Unnamed: 0,valve,flow\n" + rows("{n},{n},{u},{y}"), {}, None),
    "pandas dates": (",valve,flow\n" + rows("2026-01-01 10:00:0{n}+01:00,{u},{y}"), {}, 1),
    "pandas timedelta": ("time,u,y\n" + rows("0 days 00:00:0{n},{u},{y}"), {}, 1),
    "r write.csv": ('"","valve","flow"\n' + rows('"{k}",{u},{y}'), {}, None),
    "r write.table": ('"u" "y"\n' + rows('"{k}" {u} {y}'), {}, None),
    "numpy": ("# t u y\n" + rows("{t:.18e} {u:.18e} {y:.18e}"), {}, 0.5),
    "octave": ("# Created by Octave 9\n# name: z\n# type: matrix\n# rows: 6\n" + rows(" {u} {y}") + "\n\n", {}, None),
    "matlab duration": ("Time,u,y\n" + rows("{t} sec,{u},{y}"), {}, 0.5),
    "german excel": (
        "Datum;Uhrzeit;Stellgröße [%];Temperatur [°C]\n" + rows("31~01~2026;10:00:0{n};{u};{y}", comma=True),
        {},
        1,
    ),
    "french excel": (
        "sep=;\nHorodatage;Entrée;Sortie;;\n" + rows("31/01/2026 10:0{n};{u};{y};;", comma=True) + ";;;;\n",
        {},
        60,
    ),
    "epoch milliseconds": ("timestamp,in,out\n" + rows("176722560{ms:04},{u},{y}"), {}, 0.5),
    "influx": (
        "#datatype,string,long,dateTime:RFC3339,double,double\n,result,table,_time,u,y\n"
        + rows(",_result,0,2026-01-01T00:00:0{n}Z,{u},{y}"),
        {},
        1,
    ),
    "markdown": ("| t | u | y |\n|---|---|---|\n" + rows("| {t} | {u} | {y} |"), {}, 0.5),
    "output first": ("out,in\n" + rows("{y},{u}"), {}, None),
    "json log": (rows('{{"time": "2026-01-01T00:00:0{n}Z", "level": "info", "U": {u}, "Y": {y}, "tags": [1]}}'), {}, 1),
    "json log by name": (rows('{{"ts": {t}, "flow": {y}, "valve": {u}, "rpm": 3}}'), {"u": "valve", "y": "flow"}, 0.5),
    "json columns": (f'{{"valve": {U}, "flow": {Y}, "site": "north"}}', {}, None),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_export_is_read_as_saved(name):
    text, options, period = EXPORTS[name]
    batch, found = regularize(read_file(text.encode(), ReadOptions(**options)))
    np.testing.assert_array_equal(batch.u, U)
    np.testing.assert_array_equal(batch.y, Y)
    assert batch.seq is None
    assert found == pytest.approx(period)
