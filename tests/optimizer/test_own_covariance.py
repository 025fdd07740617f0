"""`Variance(covariance=...)`: by label, from a file, and with bad matrices."""

import itertools

import numpy as np
import pandas as pd
import pytest

import portopt as po
from tests.optimizer.helpers import market

RETURNS, MATRIX = market(50, 3), market(50, 4, seed=1).cov()
THREE = MATRIX.iloc[:3, :3]


def least_variance(matrix):
    weights = np.linalg.solve(matrix, np.ones(len(matrix)))
    return weights / weights.sum()


@pytest.mark.parametrize(
    "given",
    [MATRIX.iloc[::-1, [2, 0, 3, 1]], MATRIX.to_dict(), THREE.to_numpy()],
    ids=["table", "mapping", "array"],
)
def test_the_least_variance_has_its_closed_form(given):
    measure = po.Variance(covariance=given)
    best = po.optimize(RETURNS, po.MinRisk(measure), [po.Bounds(None)])
    np.testing.assert_allclose(best.weights, least_variance(THREE), atol=1e-8)
    assert best.risk == pytest.approx(best.weights @ THREE @ best.weights)
    np.testing.assert_allclose(best.contributions, best.weights * (THREE @ best.weights))
    assert po.Variance.from_dict(measure.to_dict()) == measure


def test_tracking_error_needs_the_benchmarks_weights():
    measure, active = po.Variance(covariance=MATRIX), np.array([1, -1, 0])
    assert po.evaluate(RETURNS, {"A": 1}, po.Relative(measure, {"B": 1})).risk == pytest.approx(
        active @ THREE @ active
    )
    with pytest.raises(po.ConfigError, match="benchmark as weights"):
        po.evaluate(RETURNS, {"A": 1}, po.Relative(measure, RETURNS["B"]))
    with pytest.raises(po.ConfigError, match="needs weights"):
        measure(RETURNS["A"])


def test_a_file_is_found_beside_its_configuration_and_its_numbers_count(tmp_path):
    path = tmp_path / "config.yaml"
    path.write_text(
        "data: {path: p.csv}\nobjective: {type: min_risk, risk: {type: variance, covariance: {file: c.csv}}}"
    )
    MATRIX.to_csv(tmp_path / "c.csv", sep=";", decimal=",")
    first = po.load_config(path).objective.risk
    assert first == po.Variance(covariance=MATRIX) == po.Variance.from_dict(first.to_dict())
    (2 * MATRIX).to_csv(tmp_path / "c.csv")
    assert po.load_config(path).objective.risk.to_dict() != first.to_dict()
    for text, message in [
        (",A,B\nA,1,2\nB,2,1", r"c\.csv is not positive semi"),
        (",A,B\nA,1,\nB,0,1", "A and B is ''"),
    ]:
        (tmp_path / "c.csv").write_text(text)
        with pytest.raises(po.PortoptError, match=message):
            po.load_config(path)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([[1, 0.5], [0.4, 1]], "not symmetric: it has 0.5 for A and B"),
        ([[1, 2e-5], [2e-5, 1e-10]], "not positive semidefinite: a portfolio mostly of A"),
        ([[1, 0], [0, -1e-9]], "not positive semidefinite: a portfolio mostly of B"),
        ([[1, np.nan], [0, 1]], "no finite number for A and B"),
        ([[1, 1], [1, 1]], "no row for C"),
    ],
)
def test_a_bad_matrix_is_named(rows, message):
    with pytest.raises(po.ConfigError, match=f"covariance: the matrix .*{message}"):
        po.optimize(RETURNS, po.MinRisk(po.Variance(covariance=pd.DataFrame(rows, list("AB"), list("AB")))))


@pytest.mark.parametrize("unit", [0.0, 100.0])
def test_the_size_of_the_scenarios_does_not_loosen_a_proof(unit):
    returns = market(300, 8, seed=7)
    risk = po.Variance(covariance=returns.cov() / 100)
    choices = itertools.combinations(returns, 3)
    least = min(po.optimize(returns[list(three)] / 10, po.MinRisk(risk)).risk for three in choices)
    best = po.optimize(po.Scenarios(returns * unit, check_units=False), po.MinRisk(risk), [po.MaxHoldings(3)])
    assert (best.risk, best.optimal) == (pytest.approx(least, rel=1e-6), True)
