import numpy as np
import pandas as pd
import pytest

from portopt.errors import ConfigError, DataError, PortoptWarning
from portopt.risk import CVaR, Entropic, binomial_risk, conditional_risk, nested_risk, worst_model
from portopt.scenarios import Scenarios
from tests.risk.helpers import FIVE_GAINS, best_mix

TREE = np.array([[0.10, 0.02], [0.01, -0.12]])


def random_trees():
    generator = np.random.default_rng(0)
    for _ in range(15):
        yield generator.normal(size=(3, 4, 3)), generator.dirichlet(np.ones(36)).reshape(3, 4, 3)


def test_entropic_recursion():
    nested = nested_risk(TREE, Entropic(10))
    assert nested.stages[1] == pytest.approx([-0.05220465, 0.07478613])
    assert nested.risk == pytest.approx(0.0302243883)


@pytest.mark.parametrize(
    ("tree", "confidence", "nodes", "nested", "static"),
    [
        (TREE, 0.5, (-0.02, 0.12), 0.12, 0.055),
        (TREE, 0.25, (-0.0466667, 0.0766667), 0.0355556, 0.03),
        ([[-1, -1, -1], [-1, 0, 0], [-1, 0, 0]], 1 / 3, (1, 0.5, 0.5), 0.75, 5 / 6),
    ],
)
def test_nested_cvar_may_be_above_or_below_the_static(tree, confidence, nodes, nested, static):
    measure = CVaR(confidence)
    assert conditional_risk(tree, measure) == pytest.approx(nodes, abs=1e-7)
    assert nested_risk(tree, measure).risk == pytest.approx(nested, abs=1e-7)
    assert conditional_risk(tree, measure, stage=0) == pytest.approx(static)


def test_static_cvar_is_not_time_consistent_and_nesting_mends_it():
    first, second, measure = [[-10, 10], [10, 10]], [[-9, -9], [11, 11]], CVaR(0.5)
    assert (conditional_risk(second, measure) < conditional_risk(first, measure)).all()
    assert [float(conditional_risk(tree, measure, stage=0)) for tree in (first, second)] == [0, 9]
    assert [nested_risk(tree, measure).risk for tree in (first, second)] == [10, 9]


def test_nested_entropic_risk_is_the_static_one_at_every_node():
    for tree, probabilities in random_trees():
        for stage, values in enumerate(nested_risk(tree, Entropic(2), probabilities).stages):
            assert values == pytest.approx(conditional_risk(tree, Entropic(2), probabilities, stage=stage))


def test_nested_cvar_is_recursive_monotone_and_capped():
    for tree, probabilities in random_trees():
        nested = nested_risk(tree, CVaR(0.5), probabilities)
        shorter = nested_risk(-nested.stages[2], CVaR(0.5), probabilities.sum(axis=2))
        assert shorter.risk == pytest.approx(nested.risk)
        assert nested_risk(np.minimum(tree, 0), CVaR(0.5), probabilities).risk >= nested.risk
        assert nested.risk <= CVaR(1 - 0.5**3)(tree.ravel(), probabilities.ravel()) + 1e-12


def test_cvar_is_a_supermartingale():
    for tree, probabilities in random_trees():
        today, tomorrow = (conditional_risk(tree, CVaR(0.7), probabilities, stage=stage) for stage in (0, 1))
        assert probabilities.sum(axis=(1, 2)) @ tomorrow <= today + 1e-12


def test_an_impossible_node_is_ignored():
    nested = nested_risk(TREE, CVaR(0.5), [[0.5, 0.5], [0, 0]])
    assert nested.risk == pytest.approx(-0.02)
    assert np.isnan(nested.stages[1][1])


def test_nested_optimum():
    tree = np.array([[(0.10, -0.02), (0.02, 0.03)], [(0.01, 0), (-0.12, 0.04)]])
    best = best_mix(lambda weights: nested_risk(tree @ weights, CVaR(0.25)).risk)
    assert best == pytest.approx((5 / 37, -0.0070270270))


def test_misuse_of_trees():
    with pytest.warns(PortoptWarning, match="worst branch"):
        nested_risk(TREE, CVaR(0.95))
    with pytest.raises(DataError, match="not a tree"):
        nested_risk(pd.DataFrame(TREE), CVaR(0.5))
    with pytest.raises(ConfigError, match="stage"):
        conditional_risk(TREE, CVaR(0.5), stage=3)


@pytest.mark.parametrize(("steps", "expected"), [(10, 0.35105313), (100, 0.34126509), (1000, 0.34034134)])
def test_the_quadratic_driver_gives_entropic_risk(steps, expected):
    assert binomial_risk(np.tanh, lambda t, y, z: z**2, steps=steps) == pytest.approx(expected, abs=1e-8)


def test_the_linear_driver_gives_black_and_scholes():
    def short_call(motion):
        return -np.maximum(100 * np.exp(0.10 - 0.02 + 0.2 * motion) - 100, 0)

    price = binomial_risk(short_call, lambda t, y, z: -0.05 * y - 0.25 * z, steps=2_000)
    assert price == pytest.approx(10.4498, abs=1e-4)


def test_too_few_steps_are_warned_of():
    with pytest.warns(PortoptWarning, match="monotone"):
        binomial_risk(np.tanh, lambda t, y, z: 5 * z**2, steps=2)


def test_the_penalised_worst_case_is_the_dual_of_entropic_risk():
    generator, returns = np.random.default_rng(0), FIVE_GAINS[:, None]
    laws = [np.full(5, 0.2), np.exp(-10 * FIVE_GAINS) / np.exp(-10 * FIVE_GAINS).sum()]
    laws += list(generator.dirichlet(np.ones(5), 20))
    penalties = [law @ np.log(5 * law) / 10 for law in laws]
    worst = worst_model([Scenarios(returns, law) for law in laws], [1.0], penalties)
    assert (worst.risk, worst.model) == pytest.approx((0.0262323707, 1))


def test_models_penalties_and_weights_are_matched_by_name():
    calm = pd.DataFrame({"A": [0.0, -0.02], "B": [0.05, 0.05]})
    models = {"calm": calm, "crisis": 5 * calm[["B", "A"]]}
    worst = worst_model(models, {"B": 0, "A": 1}, {"crisis": 0.04, "calm": 0.01}, CVaR(0.5))
    assert (worst.model, worst.table["risk"].to_dict()) == (
        "crisis",
        pytest.approx({"calm": 0.02, "crisis": 0.07}),
    )
    with pytest.raises(ConfigError, match="each of the models"):
        worst_model(models, {"B": 0, "A": 1}, {"calm": 0})
