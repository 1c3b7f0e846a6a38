"""The setpoint, the mode, loads and runs of a table, and what loggers write around one."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from lagwatch_service.readers import ReadError, ReadOptions, read_file, regularize

NAN = np.nan


def read(*lines, **options):
    return read_file("\n".join(lines).encode(), ReadOptions(**options))


def further(batch):
    return {name: np.nan_to_num(values, nan=-1).tolist() for name, values in batch.further.items()}


@pytest.mark.parametrize(
    "trailer", ["kp: 1.5 ki: 0.02", "Done\nbye, bye", "End of log,,", ",,End of log", "-----\nTotal time 3 s"]
)
def test_closing_words_are_passed_over_with_a_note(trailer):
    batch = read("t,u,y", "0,1,2", "1,3,4", "2,5,6", trailer)
    assert (batch.y.tolist(), "of text after the table, from line 5 on" in batch.notes[-1]) == ([2, 4, 6], True)


@pytest.mark.parametrize("rest", ["reset\n3,7,8", "3,7", "oops,7"])
def test_text_before_a_sample_and_a_cut_row_are_still_refused(rest):
    with pytest.raises(ReadError, match="line 5"):
        read("t,u,y", "0,1,2", "1,3,4", "2,5,6", rest)


@pytest.mark.parametrize(
    ("name", "later", "period"), [("Ts", "", 4), ("TS", "", 4), ("Ts", "4", 4), ("sample time (ms)", "", 0.004)]
)
def test_a_column_of_one_value_is_the_period(name, later, period):
    batch = read(f"u,y,{name}", "1,2,4", f"3,4,{later}", f"5,6,{later}")
    assert (batch.t, regularize(batch)[1], regularize(batch, 9)[1]) == (None, period, 9)


def test_stamps_that_only_repeat_are_no_period():
    assert read("ts,u,y", "4,1,2", "4,3,4", "4,5,6").period is None


def test_a_commented_header_may_name_more_columns_than_there_are():
    batch = read("# time,heater,temp,P,I,D", "0,1,2", "1,3,4", u="heater", y="temp")
    assert_array_equal([batch.t, batch.u, batch.y], [[0, 1], [1, 3], [2, 4]])
    assert read("# made by a script, late at night, on the rig, as ever", "1,2", "3,4").names == {}


@pytest.mark.parametrize(
    ("header", "is_taken"),
    [
        ("TIC4.OP,TIC4.PV,TIC4.SP", True),
        ("OP,PV,Set Point (degC)", True),
        ("TIC4.OP,TIC4.PV,TIC5.SP", False),
        ("heater 1,temp 1,setpoint 1", True),
        ("heater 1,temp 1,setpoint 2", False),
        ("u,y,speed", False),
    ],
)
def test_a_setpoint_is_taken_unasked_only_if_it_is_plainly_this_loops(header, is_taken):
    batch = read(header, "1,2,3", "4,5,6", u="1", y="2")
    assert further(batch) == ({"setpoint": [3, 6]} if is_taken else {})
    assert any("as the setpoint; --setpoint none" in note for note in batch.notes) == is_taken
    assert further(read(header, "1,2,3", "4,5,6", u="1", y="2", setpoint="none")) == {}


@pytest.mark.parametrize(
    ("name", "cells", "option", "manual"),
    [
        ("mode", "AUTO MAN Cas", None, [0, 1, 0]),
        ("manual", "0 1 null", None, [0, 1, -1]),
        ("auto", "true false true", None, [0, 1, 0]),
        ("mode", "1 0 1", None, None),
        ("mode", "heat cool heat", None, None),
        ("mode", "1 0 1", "mode", [1, 0, 1]),
        ("mode", "16 8.0 32", "mode=8", [0, 1, 0]),
        ("state", "Regel Hand Regel", "state=hand", [0, 1, 0]),
    ],
)
def test_a_mode_comes_as_words_or_numbers(name, cells, option, manual):
    batch = read(f"u,y,{name}", *(f"1,2,{cell}" for cell in cells.split()), manual=option)
    assert further(batch).get("manual") == manual


def test_a_spoilt_column_stops_the_reading_only_if_it_was_named():
    lines = "u,y,SP,wind", "1,2,3,4", "1,2,broken,4", "1,2"
    assert (len(read(*lines)), further(read(*lines))) == (3, {})
    assert read(*lines).notes[-1].startswith("Left out 'SP', because of line 3")
    with pytest.raises(ReadError, match="line 3, column 'SP'"):
        read(*lines[:-1], setpoint="SP")


def test_loads_are_taken_by_name_or_number_and_the_rest_are_spare():
    batch = read("n;u;y;Wind;sun;rain", "1;1;2;3,5;4;5", "2;1;2;;6;7", load=["wind", "5"], keeps_spare=True)
    assert further(batch) == {"load:Wind": [3.5, -1], "load:sun": [4, 6]}
    assert {name: values.tolist() for name, values in batch.spare.items()} == {"rain": [5, 7]}


def test_the_services_export_is_read_back_with_no_option():
    batch = read('u,y,setpoint,manual,"load:a,b"', "1,2,3,1,4", "1,2,3,,5")
    assert (further(batch), batch.notes) == ({"setpoint": [3, 3], "manual": [1, -1], "load:a,b": [4, 5]}, ())


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"load": ["y"], "y": "y"}, "both y and load"),
        ({"load": ["a", "A"]}, "both load and load"),
        ({"load": ["b"]}, "there is no column 'b'"),
        ({"load": list("abcdefghi")}, "at most 8"),
        ({"manual": "a"}, "'3' is no known mode"),
    ],
)
def test_a_wrong_choice_is_refused(options, words):
    with pytest.raises(ReadError, match=words):
        read("u,y,a", "1,2,3", "1,2,3", **options)


@pytest.mark.parametrize("form", ["long", "side by side"])
def test_signals_with_stamps_of_their_own_are_joined(form):
    signals = {"L.OP": [(0, 1), (4, 2)], "L.PV": [(t, 10 + t) for t in range(6)], "L.SP": [(0, 7), (3, 8)]}
    signals["wind"] = [(t - 0.5, t - 0.5) for t in range(7)]
    if form == "long":
        lines = ["tag,time,value", *(f"{tag},{t},{value}" for tag, rows in signals.items() for t, value in rows)]
    else:
        lines = [",".join(f"time {n},{tag}" for n, tag in enumerate(signals))]
        lines += [",".join("{},{}".format(*[*rows, *[("", "")] * 7][n]) for rows in signals.values()) for n in range(7)]
    batch, period = regularize(read(*lines, load=["wind"]))
    assert (period, batch.y.tolist()) == (1, [10, 11, 12, 13, 14, 15])
    assert further(batch) == {"setpoint": [7, 7, 7, 8, 8, 8], "load:wind": [0, 1, 2, 3, 4, 5]}


@pytest.mark.parametrize(("name", "option"), [("run", None), ("Versuch", "versuch")])
def test_stacked_runs_each_have_their_own_clock(name, option):
    rows = [f"{run},{2 * t},{t},{t + 5}" for run in "AB" for t in range(3)]
    batch, period = regularize(read(f"{name},t,heater,temp", *rows, run=option))
    assert (period, batch.seq.tolist(), batch.runs.tolist()) == (2, [0, 1, 2, 6, 7, 8], [0, 0, 0, 1, 1, 1])
    assert batch.y.tolist() == [5, 6, 7] * 2


def test_a_column_that_says_whether_a_pump_runs_parts_nothing():
    assert read("run,u,y", *(f"{n // 5 % 2},{n},{n}" for n in range(20))).runs is None
