import dataclasses
import json
from pathlib import Path

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.datasets import macrodata

import jaxprice as jp
from jaxprice.calibration import Status
from jaxprice.io import load_model, save_model, treasury_bills

STORED = Path(__file__).with_name("model_format_1.json")
DOCUMENT = json.loads(STORED.read_text())
WITH_CURVE = json.loads(STORED.with_name("model_format_2.json").read_text())


def written(tmp_path, content):
    path = tmp_path / "model.json"
    path.write_bytes(content if isinstance(content, bytes) else json.dumps(content).encode())
    return path


def test_a_stored_file_of_format_1_opens_whole():
    fit = load_model(STORED)
    assert fit.model == jp.Vasicek(**DOCUMENT["parameters"])
    assert vars(fit.standard_errors) == pytest.approx(DOCUMENT["standard_errors"])
    assert list(fit.names) == DOCUMENT["covariance"]["names"]
    assert fit.covariance.tolist() == DOCUMENT["covariance"]["matrix"]
    assert (fit.converged, fit.observations, fit.loss, fit.steps) == (True, 203, -673.7, 4)


def test_a_stored_file_of_format_2_opens_whole_and_is_saved_alike(tmp_path):
    fit = load_model(STORED.with_name("model_format_2.json"))
    assert isinstance(fit.model, jp.HullWhite)
    assert (fit.model.volatility, fit.model.curve.times[-1]) == (WITH_CURVE["parameters"]["volatility"], 50)
    save_model(fit, tmp_path / "model.json")
    again = json.loads((tmp_path / "model.json").read_text())
    for key in "format", "model", "parameters", "standard_errors", "covariance", "curve":
        assert again[key] == WITH_CURVE[key]


def test_saving_loses_no_digit(tmp_path):
    fit = load_model(STORED)
    fit = dataclasses.replace(fit, model=jp.CIR(**vars(fit.model) | {"mean_reversion": 1 / 3}))
    save_model(fit, tmp_path / "model.json")
    again = load_model(tmp_path / "model.json")
    assert (again.model, json.loads((tmp_path / "model.json").read_text())["format"]) == (fit.model, 2)
    assert (again.covariance == fit.covariance).all()
    assert [path.name for path in tmp_path.iterdir()] == ["model.json"]


def test_a_failed_fit_or_a_batch_does_not_replace_a_file(tmp_path):
    path, fit = written(tmp_path, b"kept"), load_model(STORED)
    with pytest.raises(ValueError, match="no mean reversion"):
        save_model(dataclasses.replace(fit, status=np.int32(Status.NO_MEAN_REVERSION)), path)
    with pytest.raises(ValueError, match="not a batch"):
        save_model(jax.tree.map(lambda leaf: np.stack([leaf, leaf]), fit), path)
    assert path.read_text() == "kept"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_short_file_from_any_editor_has_unknown_errors(tmp_path, encoding):
    short = {name: DOCUMENT[name] for name in ("format", "model", "parameters")}
    fit = load_model(written(tmp_path, json.dumps(short).encode(encoding)))
    assert fit.model.volatility == 0.018
    assert np.isnan(fit.covariance).all()


def with_parameters(**changes):
    return DOCUMENT | {"parameters": DOCUMENT["parameters"] | changes}


def with_matrix(matrix):
    return DOCUMENT | {"covariance": {"names": ["mean_reversion", "volatility"], "matrix": matrix}}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "not valid JSON"),
        (STORED.read_bytes()[:300], "not valid JSON"),
        (b"\xff\xd8\xff", "not valid JSON"),
        (b"[" * 200_000, "not valid JSON"),
        (b" " * 2**21, "at most"),
        (b'{"format": 1, "format": 1}', "'format' appears twice"),
        ([1], "not a model file"),
        (DOCUMENT | {"format": 3}, "format 3 is newer"),
        (WITH_CURVE | {"curve": None}, "curve must hold the lists"),
        (WITH_CURVE | {"curve": {"times": [1, 2], "zero_rates": [0.01]}}, "as many zero_rates"),
        (WITH_CURVE | {"curve": {"times": [2, 1], "zero_rates": [0.01, 0.02]}}, "curve.times must be increasing"),
        (WITH_CURVE | {"curve": {"times": [1], "zero_rates": [None]}}, "curve.zero_rates must be finite"),
        (WITH_CURVE | {"curve": {"times": [1], "zero_rates": [2.5]}}, "must be decimals"),
        (DOCUMENT | {"format": True}, "format must be a whole number"),
        (DOCUMENT | {"model": ["cir"]}, "model must be one of"),
        (DOCUMENT | {"converged": False, "cause": "constant series"}, "did not converge: 'constant series'"),
        (DOCUMENT | {"parameters": {}}, "parameters has no initial_rate"),
        (with_parameters(volatilty=0.01), "did you mean 'volatility'"),
        (with_parameters(volatility="0.01"), "parameters.volatility must be a number"),
        (with_parameters(volatility=-0.01), "volatility must be at least 0"),
        (with_parameters(volatility=None), "volatility must be finite"),
        (with_parameters(volatility=10**400), "volatility must be finite"),
        (DOCUMENT | {"standard_errors": {"volatility": 0.5}}, "but covariance implies 0.001"),
        (DOCUMENT | {"covariance": {"names": [["x"]]}}, "covariance.names must list"),
        (with_matrix([[1, 0], [0]]), "2 rows of 2 numbers"),
        (with_matrix([[1, 2], [2, 1]]), "positive semidefinite"),
        (with_matrix([[1, 0.5], [0, 1]]), "symmetric"),
        (with_matrix([[1, None], [None, 1]]), "finite"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_is_refused_by_name_and_cause(tmp_path, content, message):
    with pytest.raises(ValueError, match=f"model.json: .*{message}"):
        load_model(written(tmp_path, content))


def test_the_built_in_series_is_that_of_statsmodels():
    bills, quoted = treasury_bills(), macrodata.load_pandas().data.tbilrate.to_numpy()
    assert (bills.quoted == quoted).all()
    assert (bills.dt, str(bills.dates[0]), str(bills.dates[-1])) == (0.25, "1959-01-01", "2009-07-01")
    assert_allclose(np.exp(-bills.values / 4), 1 - quoted / 100 * 91.25 / 360)
