"""One plant, written out in each way that historians and loggers have. Every way must give the same answer."""

import io
import json
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from scipy.io import savemat

from lagwatch import Identifier
from lagwatch_service.cli import main
from lagwatch_service.files.fitting import fit_settings
from lagwatch_service.readers import ReadError, ReadOptions, read_file

COUNT, PERIOD, RNG = 600, 10, np.random.default_rng(0)
U = RNG.choice([40.0, 60.0], COUNT + 5)
U, Y = U[5:], (np.convolve(U, [0, 0, 0, 0.25, 0.15, 0.1])[5:-5] + 0.03 * RNG.normal(size=COUNT)).round(2)
ROWS = list(zip(range(COUNT), U.tolist(), Y.tolist(), strict=True))
CHANGES = [(n, u, y) for n, u, y in ROWS if not n or u != U[n - 1]]


def at(n, start=datetime(2026, 3, 14, 10, tzinfo=UTC), zone="UTC", form="%Y-%m-%d %H:%M:%S"):
    return (start + timedelta(seconds=PERIOD * n)).astimezone(ZoneInfo(zone)).strftime(form)


def lines(header, rows):
    return "\n".join([header, *rows, ""]).encode()


def in_berlin(month, day, form="%Y-%m-%d %H:%M:%S"):
    start = datetime(2026, month, day, 0, 10, tzinfo=UTC)  # the clocks change at 01:00 UTC
    return lines("time,valve,temp", (f"{at(n, start, 'Europe/Berlin', form)},{u},{y}" for n, u, y in ROWS))


def long_form(quality=lambda n: 192):
    rows = [f"FIC101.OP,{at(n)},{u},192" for n, u, _ in CHANGES]
    rows += [f"TI102.PV,{at(n)},{y if quality(n) else 0},{quality(n)}" for n, _, y in ROWS]
    return lines("TagName,DateTime,Value,Quality", rows)


def matlab():
    savemat(file := io.BytesIO(), {"t": PERIOD * np.arange(COUNT), "u": U, "y": Y}, do_compression=True)
    return file.getvalue()


LAYOUTS = {
    "a stamp for each tag": lines(
        "Time,Valve,Time,Temp", (f"{at(n)},{u},{at(n + 2)},{Y[n + 2]}" for n, u, _ in ROWS[:-2])
    ),
    "rows that alternate": lines("Time,valve,temp", (f"{at(n)},{u},\n{at(n + 0.1)},,{y}" for n, u, y in ROWS)),
    "long form": long_form(),
    "long form with bad quality": long_form(lambda n: 0 if n % 97 == 50 else 192),
    "u only on change": lines(
        "time,valve,temp", (f"{at(n)},{u if (n, u, y) in CHANGES else ''},{y}" for n, u, y in ROWS)
    ),
    "a historian's words": lines(
        "time,valve,temp", (f"{at(n)},{u},{ {50: 'Bad Input', 90: 'I/O Timeout'}.get(n % 97, y) }" for n, u, y in ROWS)
    ),
    "a quality column": lines(
        "time,valve,temp,temp quality",
        (f"{at(n)},{u},{'24.0,Bad' if n % 97 == 50 else f'{y},Good'}" for n, u, y in ROWS),
    ),
    "quality in another language": lines(
        "time,valve,temp,quality",
        (f"{at(n)},{u},{'24.0,Bad' if n > 450 and n % 9 == 0 else f'{y},Bueno'}" for n, u, y in ROWS),
    ),
    "on and off": lines("time,heater,temp", (f"{at(n)},{'on' if u > 50 else 'off'},{y / 20}" for n, u, y in ROWS)),
    "prefixes that change": lines(
        "time,valve,power", (f"{at(n)},{u}%,{f'{y / 1000} kW' if y > 25 else f'{y} W'}" for n, u, y in ROWS[1:])
    ),
    "summer time by name": in_berlin(10, 25, "%Y-%m-%d %H:%M:%S %Z"),
    "MATLAB": matlab(),
}


def identified(data, period=None, **options):
    settings = {"max_length": 16} | ({"sample_period": period} if period else {})
    config, batch, _ = fit_settings(read_file(data, ReadOptions(**options)), settings)
    assert batch.seq is None or (np.diff(batch.seq) == 1).all()
    plant = Identifier(config)
    plant.update(batch.u, batch.y)
    return plant.status().state, plant.model().delay.seconds, abs(plant.model().gain)


RIGHT = ("converged", 30, pytest.approx(0.5, rel=0.02))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_plant(layout):
    state, delay, gain = identified(LAYOUTS[layout])
    assert (state, delay, gain * 1000 if gain < 0.01 else gain) == RIGHT  # the first value may set kW as the unit


@pytest.mark.parametrize("day", [(3, 29), (10, 25)])
def test_a_zone_settles_daylight_saving(day):
    assert identified(in_berlin(*day), time_zone="Europe/Berlin") == RIGHT


def test_a_repeated_hour_with_no_zone_names_daylight_saving():
    try:
        said = " ".join(fit_settings(read_file(in_berlin(10, 25)), {})[2])
    except ReadError as error:
        said = str(error)
    assert "daylight saving" in said.lower()
    assert "--time-zone" in said


def test_a_tag_whose_own_stamps_are_empty_is_refused():
    with pytest.raises(ReadError, match="is empty"):
        read_file(lines("Time,Valve,Time,Temp", (f",{u},{at(n)},{y}" for n, u, y in ROWS)))


def test_labelled_serial_output():
    assert identified(lines("Starting", (f"u:{u},y:{y}" for _, u, y in ROWS)), PERIOD) == RIGHT


def test_a_word_of_ones_own_needs_naming():
    data = lines("time,valve,temp", (f"{at(n)},{u},{'kaputt' if n == 50 else y}" for n, u, y in ROWS))
    with pytest.raises(ReadError, match="--missing"):
        read_file(data)
    assert identified(data, missing="kaputt") == RIGHT


def test_unclear_tags_are_listed_and_asked_about():
    data = long_form().replace(b"FIC101.OP", b"alpha").replace(b"TI102.PV", b"beta") + f"gamma,{at(0)},1,192\n".encode()
    with pytest.raises(ReadError) as refused:
        read_file(data)
    assert set(refused.value.columns) == {"alpha", "beta", "gamma"}
    assert identified(data, u="alpha", y="beta") == RIGHT


def test_comtrade_is_scaled_and_timed_by_its_configuration(tmp_path, capsys):
    channels = ["1,u,,,V,0.1,0,0,-32767,32767,1,1,P", "2,y,,,V,0.01,0,0,-32767,32767,1,1,P"]
    stamp = "14/03/2026,10:00:00.000000"
    configuration = ["2,2A,0D", *channels, "50", "1", f"1000,{COUNT}", stamp, stamp, "ASCII", "1"]
    (tmp_path / "fault.cfg").write_bytes(lines("station,recorder,1999", configuration))
    (tmp_path / "fault.dat").write_text("".join(f"{n + 1},{1000 * n},{u * 10:.0f},{y * 100:.0f}\n" for n, u, y in ROWS))
    for name in ("fault.cfg", "fault.dat"):
        with pytest.raises(SystemExit):
            main(["identify", str(tmp_path / name), "--max-length", "16", "--json"])
        model = json.loads(capsys.readouterr().out)["model"]
        assert (model["delay"]["seconds"], model["gain"]) == (pytest.approx(0.003), RIGHT[2])
