import json
import pickle

import numpy as np
import pytest
from scipy import special, stats

from portopt.errors import ConfigError, DataError, FitError, PortoptWarning
from portopt.models.vine import FittedVine, Vine
from tests.models.vine.helpers import elliptical_d_vine, factor_uniforms, mixed_vine, vine_of

CORRELATION = np.corrcoef(np.random.default_rng(0).standard_normal((6, 9)) + np.linspace(-1.5, 1.5, 9))


@pytest.mark.parametrize("truncation", [None, 1, 3])
@pytest.mark.parametrize("structure", "cdr")
def test_density_and_draws_are_pyvinecopulibs(stock_uniforms, structure, truncation):
    uniforms = stock_uniforms.iloc[:, :9] * ([1, -1, 1] * 3) % 1
    vine = Vine(structure=structure, truncation=truncation).fit(uniforms)
    library = vine.to_pyvinecopulib()
    values = uniforms.to_numpy()
    np.testing.assert_allclose(
        vine.log_density(uniforms.iloc[:, ::-1]), np.log(library.pdf(values)), atol=1e-5
    )
    assert (vine.aic, vine.bic) == pytest.approx((library.aic(values), library.bic(values)))
    noise = special.ndtr(np.random.default_rng(5).standard_normal((1100, 9)))
    found = library.rosenblatt(vine.sample(1100, seed=5))[:, np.array(library.order[::-1]) - 1]
    np.testing.assert_allclose(found, noise, atol=1e-6)


def test_edges_are_pyvinecopulibs():
    vine = mixed_vine()
    library = vine.to_pyvinecopulib()
    matrix = library.matrix
    theirs = {
        (frozenset([library.order[edge], matrix[tree, edge]]), frozenset(matrix[:tree, edge])): copula.tau
        for tree, copulas in enumerate(library.pair_copulas)
        for edge, copula in enumerate(copulas)
    }
    ours = {
        (frozenset([edge.first + 1, edge.second + 1]), frozenset(a + 1 for a in edge.given)): edge.tau
        for edge in vine.edges.itertuples()
    }
    assert ours == theirs


def test_a_student_vine_is_the_multivariate_t():
    vine = elliptical_d_vine(CORRELATION, nu=4)
    uniforms = vine.sample(200)
    t = stats.t.ppf(uniforms, 4)
    expected = stats.multivariate_t(shape=CORRELATION, df=4).logpdf(t) - stats.t.logpdf(t, 4).sum(axis=1)
    np.testing.assert_allclose(vine.log_density(uniforms), expected, atol=1e-5)


def test_seeds():
    vine = mixed_vine()
    draws = [vine.sample(3, seed).tobytes() for seed in (0, 1, 2**32, 2**63, np.int64(1))]
    assert len(set(draws)) == 4
    np.testing.assert_array_equal(vine.sample(3000, 1)[:37], vine.sample(37, 1))
    for bad in ({"n": 0}, {"n": 5, "seed": -1}, {"n": 5, "seed": 1.5}, {"n": 5, "threads": 0}):
        with pytest.raises(ConfigError, match="whole number"):
            vine.sample(**bad)


@pytest.mark.parametrize("nu", [None, 4])
@pytest.mark.parametrize(
    ("given", "exact"),
    [
        ({3: 0.002}, True),
        ({2: 0.01, 3: 0.9}, True),
        ({0: 0.001, 5: 0.02}, False),
        ({4: 1e-3, 2: 0.02, 0: 0.01}, False),
    ],
)
def test_conditional_draws_follow_the_closed_form(nu, given, exact):
    vine, n = elliptical_d_vine(CORRELATION, nu), 8000
    draws = vine.sample_given(given, n, seed=1)
    known, free = list(given), [asset for asset in range(6) if asset not in given]
    assert (draws[:, known] == list(given.values())).all()
    assert (vine.notes_given(given) == ()) == exact

    distribution = stats.t(nu) if nu else stats.norm()
    x, inverse = distribution.ppf(list(given.values())), np.linalg.inv(CORRELATION[np.ix_(known, known)])
    slopes = CORRELATION[np.ix_(free, known)] @ inverse
    scatter = CORRELATION[np.ix_(free, free)] - slopes @ CORRELATION[np.ix_(known, free)]
    if nu:
        scatter *= (nu + x @ inverse @ x) / (nu + len(x))
    white = np.linalg.solve(np.linalg.cholesky(scatter), (distribution.ppf(draws[:, free]) - slopes @ x).T)
    margin = stats.t(nu + len(x)) if nu else distribution
    radius = stats.f(len(free), nu + len(x), scale=len(free)) if nu else stats.chi2(len(free))
    level = 0.01 / 40  # The cases make 40 tests in all.
    assert min(stats.kstest(row, margin.cdf).pvalue for row in white) > level
    assert stats.kstest(np.sum(white**2, axis=0), radius.cdf).pvalue > level
    assert len(np.unique(draws[:, free[0]])) > 0.99 * n


def test_monte_carlo_draws_are_as_precise_as_independent_ones():
    rho, score, n = 0.8, special.ndtri(0.01), 4000
    vine = vine_of([[[0, 1, "gaussian", 0, [rho]], [1, 2, "gaussian", 0, [rho]]]])
    mean, variance = 2 * rho * score / (1 + rho**2), (1 - rho**2) / (1 + rho**2)
    means = [special.ndtri(vine.sample_given({0: 0.01, 2: 0.01}, n, seed)[:, 1]).mean() for seed in range(50)]
    assert np.sum((np.array(means) - mean) ** 2) * n / variance < stats.chi2.ppf(0.995, 50)


def test_conditional_draws_match_quadrature_in_an_asymmetric_vine():
    vine = vine_of([[[0, 1, "clayton", 0, [3.0]], [1, 2, "joe", 90, [2.5]]], [[0, 2, "gumbel", 180, [1.5]]]])
    grid = (np.arange(20_000) + 0.5) / 20_000
    density = vine.to_pyvinecopulib().pdf(np.column_stack(np.broadcast_arrays(0.02, grid, 0.05)))
    draws = vine.sample_given({0: 0.02, 2: 0.05}, 8000)[:, 1]
    assert stats.kstest(draws, lambda u: np.interp(u, grid, density.cumsum() / density.sum())).pvalue > 0.001


@pytest.mark.filterwarnings("ignore:the draws given")
def test_values_too_unlikely_to_represent_are_refused():
    vine = vine_of([[[0, 1, "gaussian", 0, [0.95]], [1, 2, "gaussian", 0, [0.95]]]])
    with pytest.raises(FitError, match="impossible together"):
        vine.sample_given({0: 1e-4, 2: 1 - 1e-4}, 100)


def test_draws_that_mix_badly_come_with_a_warning():
    with pytest.warns(PortoptWarning, match="not fully independent"):
        elliptical_d_vine(CORRELATION, 4).sample_given({4: 1e-4, 2: 0.9, 0: 0.3}, 100)


def test_exact_draws_warn_when_a_value_is_cut_off():
    with pytest.warns(PortoptWarning, match="less extreme"):
        elliptical_d_vine(CORRELATION).sample_given({3: 1e-4, 4: 1 - 1e-4}, 100)


def test_which_assets_can_be_given_exactly():
    uniforms = factor_uniforms(8, 300)
    for options in (
        {"structure": "r"},
        {"structure": "d", "truncation": 2},
        {"structure": "c", "truncation": 1},
    ):
        vine = Vine(**options).fit(uniforms)
        assert not any(vine.notes_given([asset]) for asset in vine.assets)
        neighbours = vine.edges.query("tree == 1")[["first", "second"]].to_numpy().tolist()
        assert not any(vine.notes_given(pair) for pair in neighbours)
    assert Vine(order=[6, 1, 4]).fit(uniforms).notes_given([1, 4, 6]) == ()


def test_conditional_draws_are_seeded_and_can_be_few():
    vine, given = mixed_vine(), {2: 0.05, 4: 0.9}
    np.testing.assert_array_equal(
        vine.sample_given(given, 2, 2**63, threads=1), vine.sample_given(given, 2, 2**63, threads=2)
    )
    np.testing.assert_array_equal(vine.sample_given({}, 9, 3), vine.sample(9, 3))


@pytest.mark.parametrize(
    ("given", "message"), [({9: 0.5}, "not among"), ({1: -0.1}, "above 0"), ({1: 1.0}, "below 1")]
)
def test_bad_conditions_are_refused(given, message):
    with pytest.raises(ConfigError, match=message):
        mixed_vine().sample_given(given, 10)


def test_json_and_pickle_give_the_same_vine(stock_uniforms):
    vine = Vine(truncation=6).fit(stock_uniforms)
    saved = json.dumps(vine.to_dict(), allow_nan=False)
    for copy in (FittedVine.from_dict(json.loads(saved)), pickle.loads(pickle.dumps(vine))):
        np.testing.assert_array_equal(copy.sample(100, 1), vine.sample(100, 1))
        assert (copy.summary(), copy.notes) == (vine.summary(), vine.notes)
        assert copy.edges.equals(vine.edges)


def test_the_first_format_keeps_its_meaning():
    vine = FittedVine.from_dict(
        json.loads("""{"format_version": 1, "assets": ["A", "B"], "structure": "r", "observations": 50,
        "log_likelihood": 3.5, "notes": [], "trees": [[[1, 0, "clayton", 90, [1.0]]]]}""")
    )
    u, v = 1 - 0.7, 0.2
    assert vine.log_density(np.array([[0.2, 0.7]])) == pytest.approx(np.log(2 * u * v / (u + v - u * v) ** 3))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 2}, "newer portopt"),
        ({"assets": [0, 1]}, "cannot make a vine"),
        ({"structure": "x"}, "not valid"),
        ({"trees": [[[0, 1, "frank", 0, [1]]] * 4]}, "spanning tree"),
        ({"trees": [[[0, b, "frank", 0, [1]] for b in (1, 2, 3, 9)]]}, "no edge between"),
        ({"trees": [[[0, b, "gumbel", 0, [0.2]] for b in (1, 2, 3, 4)]]}, "takes parameters"),
        ({"trees": [[[0, b, "gaussian", 0, [1]] for b in (1, 2, 3, 4)]]}, "perfect correlation"),
        ({"trees": None}, "cannot be read"),
    ],
)
def test_a_damaged_file_is_refused(change, message):
    with pytest.raises(DataError, match=message):
        FittedVine.from_dict(mixed_vine().to_dict() | change)


def test_the_density_needs_every_asset():
    with pytest.raises(DataError, match="no column for 4"):
        mixed_vine().log_density(factor_uniforms(4, 20))
    with pytest.raises(DataError, match="5 assets, got 4"):
        mixed_vine().log_density(np.full((1, 4), 0.5))
