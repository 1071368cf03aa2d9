"""Dates in a time zone give what the same schedule gives without one."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import bayesgof

N = 200


def local(freq, zone):
    return pd.date_range("2021-03-01", periods=N, freq=freq).tz_localize(zone)


def converted(freq, zone, start="2021-03-01"):
    return pd.date_range(start, periods=N, freq=freq, tz="UTC").tz_convert(zone)


def with_own_offsets(dates):
    return pd.Series(
        [pd.Timestamp(each.isoformat()).to_pydatetime() for each in dates], dtype=object
    )


SCHEDULES = {
    "local days": local("D", "Europe/London"),
    "local days with half an hour of summer time": local("D", "Australia/Lord_Howe"),
    "local weeks": local("W", "America/New_York"),
    "local half days": local("12h", "Europe/Berlin"),
    "local months": local("MS", "Europe/London"),
    "local month ends": local("ME", "Asia/Tokyo"),
    "days parsed from text": with_own_offsets(local("D", "Europe/Berlin")),
    "months parsed from text": with_own_offsets(local("MS", "Europe/Berlin")),
    "month ends parsed from text": with_own_offsets(local("ME", "Asia/Tokyo")),
    "days in UTC": converted("D", "Europe/London"),
    "months in UTC": converted("MS", "America/New_York"),
    "hours, one skipped": converted("h", "Europe/London", "2021-03-25"),
    "hours, one repeated": converted("h", "Europe/London", "2021-10-28"),
    "minutes around the repeated hour": converted("min", "Europe/London", "2021-10-30 23:30"),
}


def series(times):
    rng = np.random.default_rng(0)
    x = rng.normal(size=N)
    return pd.DataFrame(
        {"t": times, "x": x, "y": x + signal.lfilter([1], [1, 0.6], rng.normal(size=N))}
    )


@pytest.mark.parametrize("name", SCHEDULES)
def test_serial_finds_even_steps(name):
    model = bayesgof.fit("y ~ x", series(SCHEDULES[name]), serial="t")
    counted = bayesgof.fit("y ~ x", series(np.arange(N)), serial="t")
    assert model.params["rho"] == pytest.approx(counted.params["rho"], abs=1e-6)
    assert model.notes == counted.notes


@pytest.mark.parametrize("name", [name for name in SCHEDULES if "month" not in name])
def test_time_is_evenly_spaced(name):
    model = bayesgof.fit("y ~ x", series(SCHEDULES[name]))
    time = bayesgof.residuals(model, time="t").structure.time
    assert time.is_date
    assert np.diff(time.values) == pytest.approx(time.values[1] - time.values[0], rel=1e-6)


def test_new_rows_may_cross_into_summer_time():
    def predictions(times):
        table = series(times)
        model = bayesgof.fit("y ~ x", table[:25], serial="t")
        return bayesgof.residuals(model, data=table[25:]).u

    assert predictions(SCHEDULES["local days"]) == pytest.approx(predictions(np.arange(N)))
