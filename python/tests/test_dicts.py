import datetime
import random
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest

import sweep_ode
from sweep_ode import InputError, Study
from sweep_ode._toml import to_toml


def ordered(value):
    """Comparable with the order of its entries."""
    if isinstance(value, dict):
        return [(key, ordered(entry)) for key, entry in value.items()]
    return [ordered(item) for item in value] if isinstance(value, list) else value


def test_any_dict_reads_back_in_its_order():
    draw = random.Random(1)

    def text():
        return "".join(draw.choices("ab.=\"'\\\n\t\x00\x7f []#β😀", k=draw.randrange(4)))

    def value(depth):
        kinds = [text, lambda: draw.random() * 10.0 ** draw.randint(-30, 30), lambda: depth > 1]
        kinds += [lambda: draw.randint(-9, 9), lambda: table(depth + 1)] * (depth < 4)
        kinds += [lambda: [value(depth + 1) for _ in range(draw.randrange(3))]] * (depth < 4)
        return draw.choice(kinds)()

    def table(depth):
        return {text(): value(depth) for _ in range(draw.randrange(5))}

    for study in (table(0) for _ in range(500)):
        assert ordered(tomllib.loads(to_toml(study))) == ordered(study)


@pytest.mark.filterwarnings("ignore::sweep_ode.SweepWarning")
def test_a_dict_is_the_study_of_its_file(studies, sweep):
    Path("study.toml").write_text(
        f"model = '{studies}/models/sir.toml'\n[sampling]\nmethod = 'sobol'\nsamples = 64\n"
        "[vary]\ngamma = { spread = 0.5 }\nbeta = [0.25, 0.5]\nN = { values = [1e3, 1e4] }\n"
        "[outputs]\nR0 = 'R0'\n[prcc]\n"
    )
    sweep("run", "study.toml", "--out", "file")
    study = {
        "name": None,
        "model": studies / "models" / "sir.toml",
        "sampling": {"method": np.str_("sobol"), "samples": np.int32(64)},
        "vary": {
            "gamma": {"spread": np.float64(0.5)},
            "beta": (np.float32(0.25), 0.5),
            "N": {"values": np.array([1e3, 1e4])},
        },
        "outputs": {"R0": "R0"},
        "prcc": {},
    }
    results, wanted = sweep_ode.run(study), sweep_ode.open("file")
    assert results.manifest["study_hash"] == wanted.manifest["study_hash"]
    assert results.runs.equals(wanted.runs) and results.prcc.equals(wanted.prcc)


def test_data_come_from_arrays_and_from_files_beside_the_dict(decay):
    Path("data").mkdir()
    Path("data/rain.csv").write_text("day,mm\n2024-01-01,0\n2024-01-03,4\n2024-01-04,4\n")
    decay["model"]["equations"]["x"] = "rain"
    decay["time"]["end"] = 1
    from_file = {"path": Path("rain.csv"), "time": "day", "column": "mm"}
    # From 2 mm on the second day to 4 mm on the third.
    for origin in datetime.date(2024, 1, 2), np.datetime64("2024-01-02"):
        study = Study(decay | {"data": {"rain": from_file | {"origin": origin}}}, folder="data")
        assert study.evaluate()["left"][0] == pytest.approx(2 + 3)
    arrays = {"times": pl.Series([0, 1]), "values": pd.Series([2.0, 4.0])}
    assert Study(decay | {"data": {"rain": arrays}}).evaluate()["left"][0] == pytest.approx(2 + 3)


def test_an_error_shows_where_in_the_dict_it_is(decay):
    decay["model"]["equations"]["x"] = "-K*x"
    with pytest.raises(InputError, match=r'(?s)model.equations.x = "-K\*x".*did you mean `k`'):
        Study(decay)


def test_what_no_study_can_hold_is_refused(decay):
    loop = {}
    loop["time"] = loop
    for study, words in [
        (decay | {"vary": {"k": {0, 1}}}, "vary.k cannot hold a set"),
        (decay | {"vary": {"k": [0, None]}}, "vary.k cannot hold None"),
        (decay | {"vary": {1: [0, 1]}}, "the key 1 in vary"),
        (decay | {"time": {"end": float("nan")}}, "time.end = nan"),
        (loop, "nested too deeply"),
        ("[outputs]\ny = '1'", "tomllib.loads"),
        (None, "no study"),
        ("absent.toml", "cannot read absent.toml"),
    ]:
        with pytest.raises(InputError, match=words):
            Study(study)
