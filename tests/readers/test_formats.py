"""Parquet, WAV, SysId's logs, and what MATLAB's toolboxes and COMTRADE's recorders write."""

import io
import json
import sys
import wave

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from scipy.io import savemat, wavfile

from lagwatch_service.readers import ReadError, ReadOptions, TooLarge, read_file, regularize
from lagwatch_service.readers.recorders.sections import as_one_file
from tests.measured import measured

U, Y, T = np.array([1.0, 2, 2, 5, 3, 3]), np.array([0.1, 0.7, 0.2, 0.9, 0.4, 0.8]), np.arange(6) * 0.5
DAWN = 1772359200


def read(data, **options):
    batch, period = regularize(read_file(data, ReadOptions(**options)))
    return batch.u.tolist(), batch.y.tolist(), period


def written(write, *arguments, **options):
    write(buffer := io.BytesIO(), *arguments, **options)
    return buffer.getvalue()


def parquet(metadata=None, **columns):
    return written(lambda buffer: pq.write_table(pa.table(columns, metadata=metadata), buffer, row_group_size=4))


@pytest.mark.parametrize(
    "stamps",
    [
        {"t": T},
        {"time_ms": (1000 * T).astype(np.int32)},
        {"when": pa.array(((DAWN + T) * 1e3).astype(int), pa.timestamp("ms", "Europe/Berlin"))},
        {"__index_level_0__": pa.array(((DAWN + T) * 1e9).astype(int), pa.timestamp("ns"))},
        {"elapsed": pa.array((1e6 * T).astype(int), pa.duration("us"))},
        {"stamp": [f"2026-03-01 10:00:{second:04.1f}" for second in T]},
    ],
)
def test_parquet_with_each_kind_of_stamp(stamps):
    data = parquet(**stamps, valve=U.astype(np.int16), flow=Y, history=[[1, 2]] * 6)
    assert read(data) == (U.tolist(), Y.tolist(), 0.5)


def test_parquets_dates_are_placed_in_their_zone():
    ticks = (DAWN + np.arange(6)) * 1000
    zoned, local = (parquet(t=pa.array(ticks, pa.timestamp("ms", zone)), u=U, y=Y) for zone in ("Asia/Tokyo", None))
    options = ReadOptions(time_zone="Europe/Berlin")
    assert (read_file(zoned, options).t[0], read_file(local, options).t[0]) == (DAWN, DAWN - 3600)


def test_parquets_nulls_words_flags_and_index():
    metadata = {"pandas": json.dumps({"index_columns": ["__index_level_0__"]})}
    columns = {"heater": U > 2, "temp": [1.0, None, 3, 4, 5, 6], "temp quality": ["Good"] * 5 + ["Bad"]}
    data = parquet(
        metadata, **columns, mode=pa.array(["MAN"] + ["AUTO"] * 5).dictionary_encode(), __index_level_0__=range(6)
    )
    batch = read_file(data)
    np.testing.assert_array_equal([batch.u, batch.y], [U > 2, [1, np.nan, 3, 4, 5, np.nan]])
    assert batch.further["manual"].tolist() == [1, 0, 0, 0, 0, 0]


def test_parquet_in_long_form():
    data = parquet(time=np.tile(T, 2), tag=["u"] * 6 + ["y"] * 6, value=np.r_[U, Y])
    assert read(data) == (U.tolist(), Y.tolist(), 0.5)


def test_parquet_is_refused_when_too_large_spoilt_or_without_its_library(monkeypatch):
    data = parquet(u=U, y=Y)
    for limit in ({"max_rows": 5}, {"max_bytes": 50}):
        with pytest.raises(TooLarge):
            read(data, **limit)
    with pytest.raises(ReadError, match="damaged"):
        read(data[:-20])
    with pytest.raises(ReadError, match=r"row 2, column 'y'.*infinite"):
        read(parquet(u=U[:2], y=[1, np.inf]))
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(ReadError, match=r"pip install 'lagwatch\[parquet\]'"):
        read(data)


@pytest.mark.parametrize("width", [1, 2, 3, 4])
def test_wav_of_each_depth_has_a_full_scale_of_one(width):
    levels, buffer = [0.5, -0.25, -1.0, 0.75], io.BytesIO()
    with wave.open(buffer, "wb") as file:
        file.setparams((2, width, 8000, 0, "NONE", ""))
        counts = [int(level * 2 ** (8 * width - 1)) + 128 * (width == 1) for level in levels]
        file.writeframes(b"".join(count.to_bytes(width, "little", signed=width > 1) for count in counts))
    assert read(buffer.getvalue()) == ([0.5, -1], [-0.25, 0.75], 1 / 8000)


def test_wav_channels_are_chosen_by_number_and_a_spoilt_file_is_refused():
    data = written(wavfile.write, 2, np.column_stack([Y, 0 * U, U]))
    assert read(data, u="3", y="1") == (U.tolist(), Y.tolist(), 0.5)
    with pytest.raises(ReadError, match="WAV file is damaged"):
        read(data[:30])
    with pytest.raises(TooLarge):
        read(data, max_rows=5)


def test_sysids_tests_are_runs_from_voltage_to_velocity():
    rows = np.column_stack([T, U, np.cumsum(Y), Y])
    log = {"fast-backward": (rows + np.array([50, 0, 0, 0])).tolist(), "slow-forward": rows.tolist(), "sysid": True}
    assert read(json.dumps(log, indent=2).encode()) == (2 * U.tolist(), 2 * Y.tolist(), 0.5)
    assert read(json.dumps(log).encode(), y="position")[1][:6] == np.cumsum(Y).tolist()
    with pytest.raises(ReadError, match="rows of 4 or 9"):
        read(b'{"fast-forward": [[1, 2], [3]]}')


def signals(*pairs):
    return np.array([tuple(pair) for pair in pairs], [("Name", object), ("Data", object)])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("contents", "version"),
    [
        ({"z": {"OutputData": Y, "InputData": U, "Ts": 0.5 / 60, "TimeUnit": "minutes"}}, "5"),
        ({"y": Y, "u": U, "t": T / 60, "TimeUnit": "minutes"}, "5"),
        ({"y2": Y, "u2": U, "tout": T}, "5"),
        ({"yVal": Y, "uVal": U, "fs": 2.0}, "4"),
        ({"rec": {"X": {"Name": "", "Data": T}, "Y": signals(("y", Y), ("u", U))}}, "5"),
        (
            {name: {"time": T, "signals": {"values": v, "label": name[0]}} for name, v in (("y_log", Y), ("u_log", U))},
            "5",
        ),
    ],
)
def test_what_matlabs_toolboxes_save(contents, version):
    assert read(written(savemat, contents, format=version)) == (U.tolist(), Y.tolist(), pytest.approx(0.5))


def comtrade(rates, rows, year="1999"):
    channels = "".join(f"{n},{name},,,V,2,1,0,-99998,99998,1,1,P\n" for n, name in enumerate("uy", 1))
    dates = "01/03/2026,10:00:00.000000\n" * 2
    text = f"station,1,{year}\n2,2A,0D\n{channels}50\n{len(rates)}\n" + "".join(f"{rate}\n" for rate in rates)
    lines = "".join(f"{n},{1000 * n},{row}\n" for n, row in enumerate(rows, 1))
    return as_one_file(f"{text}{dates}ASCII\n1\n".encode(), lines.encode())


def test_comtrades_empty_and_padded_fields_are_missing():
    batch = read_file(comtrade(["1000,4"], ["1,2", ",3", "4,  99999", "99999 ,   "]))
    np.testing.assert_array_equal([batch.u, batch.y], [[3, np.nan, 9, np.nan], [5, 7, np.nan, np.nan]])


def test_comtrades_rates_must_end_at_rising_samples():
    with pytest.raises(ReadError, match="rising sample numbers"):
        read_file(comtrade(["1000,5", "500,3"], ["1,2"] * 3))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options", "rows", "period"),
    [
        ("motor_pos.csv", {"u": "pwm", "y": "current"}, 404, 0.01),
        ("klipper.txt", {}, 3963, 0.3),
        ("frc_sysid.json", {}, 9692, 0.02),  # its velocity is renewed only in every fourth row
        ("bldc_dspace.mat", {"u": "Model Root/Switch/Out1", "y": "Model Root/Sum3/Out1"}, 8334, 0.00072),
    ],
)
def test_measured_files_are_read_whole(name, options, rows, period):
    batch = read_file(measured(f"plants/{name}").read_bytes(), ReadOptions(**options))
    assert (np.count_nonzero(~np.isnan(batch.y)), regularize(batch)[1]) == (rows, pytest.approx(period, rel=0.01))
