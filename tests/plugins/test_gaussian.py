"""Each estimator against an independent calculation."""

import itertools

import numpy as np
import pytest
from scipy import integrate, optimize, stats

from melmend import Model
from melmend_plugins.enhancers.vts import linearised
from melmend_plugins.gaussian.combination import add_log_normals
from melmend_plugins.gaussian.conditioning import all_components, condition
from melmend_plugins.gaussian.em import em_step
from melmend_plugins.gaussian.evidence import Evidence
from melmend_plugins.gaussian.inference import log_likelihoods, map_estimates, posterior_moments
from melmend_plugins.gaussian.mixture import Mixture
from melmend_plugins.gaussian.truncated import add_log_mass_below, truncate_above
from melmend_plugins.gaussian.widening import fit_windows
from melmend_plugins.reconstructors.hmm import forward_backward
from support import SPHINX, module


def random_mixture(components, size, seed=0):
    rng = np.random.default_rng(seed)
    factors = rng.normal(size=(components, size, size))
    covariances = factors @ factors.swapaxes(1, 2) / size + 0.2 * np.eye(size)
    return Mixture(rng.dirichlet(np.full(components, 5)), rng.normal(size=(components, size)), covariances)


@pytest.mark.parametrize("z", [-60, -40, -9.01, -1, 0, 2.5, 45])
def test_truncated_moments_against_quadrature(z):
    mean = 1.5
    deviation = 2.0
    top = min(z, 12)
    peak = min(z, 0)
    mass, first, second = (
        integrate.quad(
            lambda u, n=n: (u - peak) ** n * np.exp((peak**2 - u**2) / 2),
            peak - 12,
            top,
            points=[peak - 0.2],
            epsabs=1e-12,
            epsrel=1e-11,
        )[0]
        for n in range(3)
    )
    arguments = np.array([[mean], [deviation**2], [mean + z * deviation]])
    expected = [[mean + deviation * (peak + first / mass)], [deviation**2 * (second / mass - (first / mass) ** 2)]]
    moments = arguments[:2, None].copy()
    truncate_above(*moments, arguments[2])
    np.testing.assert_allclose(moments[:, 0], expected, rtol=1e-6)
    score = np.zeros((1, 1))
    add_log_mass_below(score, [0], arguments[:1], arguments[1:2], arguments[2])
    np.testing.assert_allclose(score, np.log(mass / np.sqrt(2 * np.pi)) - peak**2 / 2, atol=1e-5, rtol=1e-6)


def test_conditioning_against_the_textbook_formulas():
    mixture = random_mixture(37, 11)
    rng = np.random.default_rng(1)
    values = rng.normal(size=(8, 11))
    missing = rng.random((8, 11)) < 0.4
    missing[1] = missing[0]
    missing[2] = True
    missing[3] = False
    missing[5] = missing[4]
    candidates = np.array([rng.permutation(37) for _ in range(8)])
    candidates[1] = candidates[0]  # shares a factorisation; row 5 shares only its mask
    given = condition(mixture, values, missing, candidates)
    for row, place in itertools.product(range(8), range(37)):
        mean = mixture.means[candidates[row, place]]
        covariance = mixture.covariances[candidates[row, place]]
        u = missing[row]
        r = ~missing[row]
        cells = np.nonzero(missing)[0] == row
        regression = covariance[u][:, r] @ np.linalg.inv(covariance[r][:, r])
        density = stats.multivariate_normal(mean[r], covariance[r][:, r]).logpdf(values[row, r]) if r.any() else 0
        np.testing.assert_allclose(given.log_densities[row, place], density, atol=1e-4)
        np.testing.assert_allclose(given.means[cells, place], mean[u] + regression @ (values[row] - mean)[r], atol=1e-5)
        expected = np.diag(covariance[u][:, u] - regression @ covariance[r][:, u])
        np.testing.assert_allclose(given.variances[cells, place], expected, atol=1e-5)


@pytest.mark.parametrize("bounded", [True, False])
def test_tgi_against_quadrature_of_the_joint_density(bounded):
    mixture = random_mixture(3, 3)
    values = np.array([[0.3, -0.4, 1.0]])
    missing = np.array([[False, True, False]])
    gaussians = list(map(stats.multivariate_normal, mixture.means, mixture.covariances))

    def moments(x):
        return np.outer([1, x, x * x], [gaussian.pdf([0.3, x, 1.0]) for gaussian in gaussians])

    integrals = integrate.quad_vec(moments, -15, -0.4 if bounded else 15)[0]
    mass, first, second = integrals @ mixture.weights
    evidence = Evidence(values, missing, missing & bounded)
    estimates, variances = posterior_moments(mixture, evidence, all_components(mixture, 1))
    np.testing.assert_allclose(log_likelihoods(mixture, evidence)[0], np.log(integrals[0]), atol=1e-5)
    np.testing.assert_allclose(estimates[0], [0.3, first / mass, 1.0], atol=1e-5)
    np.testing.assert_allclose(variances[0], [0, second / mass - (first / mass) ** 2, 0], atol=1e-5)


def test_bounded_map_against_a_constrained_optimiser():
    mixture = random_mixture(2, 7)
    rng = np.random.default_rng(2)
    values = rng.normal(size=(12, 7))
    missing = rng.random((12, 7)) < 0.6
    bounded = missing & (rng.random((12, 7)) < 0.7)
    chosen = rng.integers(2, size=12)
    estimates = map_estimates(mixture, Evidence(values, missing, bounded), chosen)
    for row, k in enumerate(chosen):
        limits = [
            (None if u else y, y if b or not u else None)
            for y, u, b in zip(values[row], missing[row], bounded[row], strict=True)
        ]
        gaussian = stats.multivariate_normal(mixture.means[k], mixture.covariances[k])
        best = optimize.minimize(
            lambda x, g=gaussian: -g.logpdf(x), values[row], bounds=limits, method="SLSQP", tol=1e-12
        )
        np.testing.assert_allclose(estimates[row], best.x, atol=1e-3)


def test_forward_backward_against_every_path():
    rng = np.random.default_rng(3)
    scores = rng.normal(0, 3, (5, 3))
    initial = rng.dirichlet(np.ones(3))
    transitions = rng.dirichlet(np.ones(3), 3)
    expected = np.zeros((5, 3))
    for path in itertools.product(range(3), repeat=5):
        chance = initial[path[0]] * transitions[path[:-1], path[1:]].prod() * np.exp(scores[range(5), path].sum())
        expected[range(5), path] += chance
    np.testing.assert_allclose(
        forward_backward(scores - 5000, initial, transitions), expected / expected[0].sum(), 1e-6
    )


def _sampled_sums(mixture, scale):
    rng = np.random.default_rng(4)
    pairs = zip(mixture.means, scale * mixture.covariances, strict=True)
    return np.logaddexp(*(rng.multivariate_normal(mean, covariance, 400_000) for mean, covariance in pairs))


def test_model_combination_against_sampling():
    two = random_mixture(2, 3)
    mean, covariance = add_log_normals(two.means[0], 0.2 * two.covariances[0], two.means[1], 0.2 * two.covariances[1])
    sums = np.exp(_sampled_sums(two, 0.2))
    linear_mean = np.exp(mean + np.diag(covariance) / 2)
    np.testing.assert_allclose(linear_mean, sums.mean(axis=0), rtol=0.01)
    np.testing.assert_allclose(np.outer(linear_mean, linear_mean) * np.expm1(covariance), np.cov(sums.T), atol=0.02)


def test_vts_linearisation_against_sampling():
    two = random_mixture(2, 3)
    noisy, _ = linearised(
        Mixture(np.ones(1), two.means[:1], two.covariances[:1] / 400), two.means[1], two.covariances[1] / 400
    )
    sums = _sampled_sums(two, 1 / 400)
    np.testing.assert_allclose(noisy.means[0], sums.mean(axis=0), atol=2e-3)
    np.testing.assert_allclose(noisy.covariances[0], np.cov(sums.T), atol=3e-5)


@pytest.mark.filterwarnings("ignore:Best performing")
@pytest.mark.parametrize("kind", ["full", "diag"])
def test_an_em_step_against_scikit_learn(kind):
    module("sklearn")
    from sklearn.mixture import GaussianMixture

    start = random_mixture(3, 4)
    rows = np.random.default_rng(5).normal(size=(3000, 4))
    start = start if kind == "full" else Mixture(start.weights, start.means, start.variances)
    initial = {"weights_init": start.weights, "means_init": start.means, "precisions_init": start.precisions}
    theirs = GaussianMixture(3, covariance_type=kind, max_iter=1, reg_covar=0.01, **initial).fit(rows)
    ours = em_step(start, rows, np.full(4, 0.01))
    for name in ("weights", "means", "covariances"):
        np.testing.assert_allclose(getattr(ours, name), getattr(theirs, f"{name}_"), atol=1e-8)


def test_the_steps_on_windows_equal_plain_em():
    rng = np.random.default_rng(7)
    true = random_mixture(3, 6)
    windows = np.concatenate([rng.multivariate_normal(2 * true.means[k], true.covariances[k], 3000) for k in range(3)])
    frames = windows[:, 2:4]
    frame_mixture = true.marginal(np.array([2, 3]))
    start = fit_windows(windows, frames, frame_mixture, steps=0, ridge=0.01)
    frame_step = em_step(frame_mixture, frames, np.full(2, 0.01))
    np.testing.assert_allclose(start.means[:, 2:4], frame_step.means, atol=0.01)

    expected = em_step(start, windows, np.full(6, 0.01))
    found = fit_windows(windows, frames, frame_mixture, steps=1, ridge=0.01)
    for name in ("weights", "means", "covariances"):  # the tolerance is for the posteriors that it neglects
        np.testing.assert_allclose(getattr(found, name), getattr(expected, name), atol=0.01)


def test_a_mixture_survives_storage():
    mixture = random_mixture(4, 6)
    stored = Mixture.stored_in(Model.fitted("gmm", mixture.arrays(), SPHINX))
    np.testing.assert_allclose(stored.covariances, mixture.covariances, atol=3e-3)


@pytest.mark.parametrize("missing_cells", [[], [1, 4]])
def test_rows_that_share_a_mask_get_what_each_would_alone(missing_cells):
    mixture = random_mixture(5, 6)
    values = np.random.default_rng(6).normal(size=(40, 6))
    missing = np.tile(np.isin(range(6), missing_cells), (40, 1))
    candidates = all_components(mixture, 40)
    together, alone = (condition(mixture, values[:n], missing[:n], candidates[:n]) for n in (40, 3))
    for name, expected in vars(alone).items():
        np.testing.assert_allclose(getattr(together, name)[: len(expected)], expected, atol=1e-5)
