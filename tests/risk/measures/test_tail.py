from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from portopt.errors import ConfigError, DataError
from portopt.risk import CVaR, Distortion, UpperVaR, VaR, WorstLoss, tail_index
from tests.risk.helpers import FIVE_GAINS, quantile_grid


def by_definition(losses, counts, confidence):
    """VaR, the upper VaR and CVaR in exact arithmetic."""
    law = [
        (Fraction(int(x)), Fraction(int(c), int(counts.sum()))) for x, c in zip(losses, counts, strict=True)
    ]
    var = min(z for z, _ in law if sum(p for x, p in law if x <= z) >= confidence)
    upper = min(z for z, _ in law if sum(p for x, p in law if x <= z) > confidence)
    cvar = min(z + sum(p * max(x - z, 0) for x, p in law) / (1 - confidence) for z, _ in law)
    return float(var), float(upper), float(cvar)


@pytest.mark.parametrize("equal", [True, False])
def test_ties_atoms_and_zero_probabilities_match_exact_arithmetic(equal):
    generator = np.random.default_rng(0)
    for _ in range(200):
        losses = generator.integers(-3, 4, 10)
        counts = np.ones(10, int) if equal else generator.multinomial(20, np.full(10, 0.1))
        confidence = Fraction(int(generator.integers(1, 20)), 20)
        var, upper, cvar = by_definition(losses, counts, confidence)
        probabilities = counts / counts.sum()
        assert VaR(float(confidence), allow_low_confidence=True)(-losses, probabilities) == var
        assert UpperVaR(float(confidence), allow_low_confidence=True)(-losses, probabilities) == upper
        assert CVaR(float(confidence), allow_low_confidence=True)(-losses, probabilities) == pytest.approx(
            cvar, abs=1e-12
        )
        worst_case = CVaR(float(confidence), allow_low_confidence=True).gradient(
            losses.astype(float), probabilities
        )
        assert (worst_case.sum(), worst_case @ losses) == pytest.approx((1, cvar), abs=1e-12)
        assert (worst_case <= probabilities / float(1 - confidence) + 1e-12).all()


@pytest.mark.parametrize(("size", "confidence"), [(1000, 0.95), (100, 0.93), (100, 0.07), (10_000, 0.999)])
def test_rounding_does_not_move_the_rank(size, confidence):
    assert VaR(confidence, allow_low_confidence=True)(-np.arange(1, size + 1)) == round(size * confidence)
    assert (
        UpperVaR(confidence, allow_low_confidence=True)(-np.arange(1, size + 1))
        == round(size * confidence) + 1
    )


@pytest.mark.parametrize(
    ("gains", "var", "cvar"),
    [
        ([-20, -10, -1, 2], 1, 12.2),
        ([-12, -1, -2, 1], 1, 5.8),
        ([-32, -11, -3, 3], 3, 17.8),
        ([-2, -3, -1, 1], 1, 2.2),
    ],
)
def test_four_state_examples(gains, var, cvar):
    probabilities = [0.02, 0.02, 0.02, 0.94]
    assert VaR(0.95)(gains, probabilities) == var
    assert CVaR(0.95)(gains, probabilities) == pytest.approx(cvar)


def test_the_boundary_scenario_enters_with_a_fractional_weight():
    gains = [-5, -3, -2, -1, 0, 1, 2, 3, 4, 6]
    assert (VaR(0.75)(gains), CVaR(0.75)(gains)) == pytest.approx((2, 3.6))


def test_var_on_an_atom_is_the_lower_quantile_of_the_loss():
    assert VaR(0.8)(FIVE_GAINS) == 0.04


def test_var_punishes_diversification_and_cvar_does_not():
    default = 0.008
    single = [-100, 0], [default, 1 - default]
    pair = [-100, -50, 0], stats.binom.pmf([2, 1, 0], 2, default)
    assert (VaR(0.99)(*single), VaR(0.99)(*pair)) == (0, 50)
    assert (CVaR(0.99)(*single), CVaR(0.99)(*pair)) == pytest.approx((80, 50.32))


def test_worst_loss_ignores_impossible_scenarios():
    assert WorstLoss()([-9, -2, 1], [0, 0.5, 0.5]) == 2


def test_a_distortion_that_is_not_concave_is_refused():
    class Convex(Distortion):
        def distort(self, tail_probability):
            return tail_probability**2

    with pytest.raises(ConfigError, match="concave"):
        Convex()


def test_probabilities_are_matched_by_label():
    returns = pd.Series([-0.1, 0.2], index=["down", "up"])
    assert CVaR(0.5)(returns, pd.Series({"up": 0.9, "down": 0.1})) == pytest.approx(-0.14)


@pytest.mark.parametrize(
    ("returns", "probabilities", "message"),
    [
        ([0.1, np.nan], None, "missing"),
        ([], None, "at least one row"),
        (np.zeros((3, 2)), None, "one portfolio"),
        ([0.1, 0.2], [0.5, 0.6], "add up"),
        ([0.1, 0.2], [1.5, -0.5], "negative"),
    ],
)
def test_bad_samples_are_refused(returns, probabilities, message):
    with pytest.raises(DataError, match=message):
        CVaR()(returns, probabilities)


@pytest.mark.parametrize("confidence", [0, 1, 95])
def test_confidence_is_a_fraction(confidence):
    with pytest.raises(ConfigError, match="confidence"):
        VaR(confidence)


@pytest.mark.parametrize("degrees", [1.5, 3])
def test_tail_index_finds_the_degrees_of_freedom(degrees):
    assert tail_index(quantile_grid(100_000, stats.t(degrees))) == pytest.approx(degrees, rel=0.06)


def test_tail_index_needs_a_tail():
    with pytest.raises(DataError, match="200 returns"):
        tail_index(FIVE_GAINS)
