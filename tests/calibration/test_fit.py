import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from numpy.testing import assert_allclose

import jaxprice as jp
from jaxprice import calibration
from jaxprice.calibration import Status

SAMPLE = np.array([1.0, 2, 4, 8, 5])


def normal_loss(law, sample):
    return jnp.sum(jnp.log(law["scale"]) + ((sample - law["mean"]) / law["scale"]) ** 2 / 2)


@jp.record
class Point:
    x: jp.Real = jp.field()
    y: jp.Real = jp.field(above=0)
    share: jp.Real = jp.field(above=0, below=1)
    held: jp.Real = jp.field()


def landscape(p, weights):
    """One compiled loss, from which the weights pick a problem."""
    problems = [
        (1 - p.x) ** 2 + 100 * (p.y - p.x**2) ** 2,
        (p.x - 1) ** 2 + (p.y + 1) ** 2,
        (p.x * p.y - 3) ** 2,
        (p.x - 1) ** 2 + (p.y - 2) ** 2,
        (p.x / 1e6 - 1) ** 2 + jnp.log(p.y / 1e-6) ** 2,
    ]
    return jnp.stack(problems) @ weights + (p.share - p.held) ** 2 * jnp.sum(weights)


CASES = {
    "valley": ([1, 0, 0, 0, 0], Status.CONVERGED, (1, 1)),
    "tiny loss": ([1e-20, 0, 0, 0, 0], Status.CONVERGED, (1, 1)),
    "huge loss": ([1e20, 0, 0, 0, 0], Status.CONVERGED, (1, 1)),
    "bowl": ([0, 0, 0, 1, 0], Status.CONVERGED, (1, 2)),
    "bad start": ([0, 0, 0, 0, 1], Status.CONVERGED, (1e6, 1e-6)),
    "beyond the bound": ([0, 1, 0, 0, 0], Status.AT_BOUND, None),
    "ridge": ([0, 0, 1, 0, 0], Status.NOT_IDENTIFIED, None),
    "flat": ([0, 0, 0, 0, 0], Status.NOT_IDENTIFIED, None),
    "nan": ([np.nan, 0, 0, 0, 0], Status.NOT_FINITE, None),
}


@pytest.fixture(scope="module")
def fits():
    def one(weights):
        return calibration.fit(landscape, Point(x=-1.2, y=1, share=0.9, held=0.3), args=(weights,), fixed="held")

    return jax.device_get(jax.jit(jax.vmap(one))(np.array([case[0] for case in CASES.values()], float)))


@pytest.mark.parametrize(("row", "name"), list(enumerate(CASES)))
def test_each_problem_of_a_batch_ends_as_it_should(fits, row, name):
    fit, (_, status, best) = jax.tree.map(lambda leaf: leaf[row], fits), CASES[name]
    assert Status(fit.status) == status
    assert fit.steps < 300
    assert (fit.model.held, fit.standard_errors.held) == (0.3, 0)
    if best:
        assert_allclose([fit.model.x, fit.model.y, fit.model.share], [*best, 0.3], rtol=1e-9)
    else:
        assert np.isnan(fit.covariance).all()


def test_the_covariance_is_the_inverse_hessian_in_the_users_parameters(fits):
    assert fits.names == ("x", "y", "share")
    assert_allclose(fits.covariance[0], np.linalg.inv([[802, -400, 0], [-400, 200, 0], [0, 0, 2]]), atol=1e-6)


@pytest.mark.slow
def test_a_row_that_has_failed_adds_no_work_to_its_batch():
    calls = []

    def valley(p, weight):
        jax.debug.callback(calls.append, p[0])
        return weight * ((1 - p[0]) ** 2 + 100 * (p[1] - p[0] ** 2) ** 2)

    fit_rows = jax.jit(jax.vmap(lambda weight: calibration.fit(valley, (-1.2, 1.0), args=(weight,)).converged))

    def evaluations(weights):
        calls.clear()
        assert fit_rows(weights).tolist() == np.isfinite(weights).tolist()
        jax.effects_barrier()
        return len(calls)

    assert 0 < evaluations(np.array([1, np.nan])) <= evaluations(np.ones(2))


@pytest.mark.slow
def test_adam_reaches_the_same_fit_and_derivatives_by_the_data_are_exact():
    def estimates(sample):
        start = {"mean": 1, "scale": 1}
        fit = calibration.fit(normal_loss, start, args=(sample,), positive="scale", optimizer=optax.adam(0.1))
        found = jnp.stack([fit.model["mean"], fit.model["scale"], fit.standard_errors["mean"]])
        return found, (found, fit.status)

    jacobian = jax.jit(jax.jacrev(estimates, has_aux=True))
    slopes, (found, status) = jacobian(SAMPLE)
    scale, by_scale = SAMPLE.std(), (SAMPLE - 4) / SAMPLE.std() / 5
    assert status == Status.CONVERGED
    assert_allclose(found, [4, scale, scale / np.sqrt(5)], rtol=1e-10)
    assert_allclose(slopes, [np.full(5, 0.2), by_scale, by_scale / np.sqrt(5)], atol=1e-9)
    # Adam moves a tenth of the starting value a step, so it cannot get this far.
    assert jacobian(1e6 + SAMPLE)[1][1] == Status.STEP_LIMIT


@pytest.mark.slow
def test_second_derivatives_reach_what_the_loss_closes_over():
    @jax.jit
    def root(target, count):
        # The minimum is at the square root of target/count.
        return calibration.fit(lambda x: count.astype(float) * x[0] + target / x[0], (1.0,), positive="0").model[0]

    assert_allclose(jax.grad(jax.grad(root))(8.0, np.int32(2)), -(8**-1.5) / 4 / np.sqrt(2), rtol=1e-9)


@pytest.mark.parametrize("optimizer", [None, optax.lbfgs()], ids=["default", "zoom"])
@pytest.mark.slow
def test_the_driver_lowers_for_cuda(optimizer):
    def scale(sample):
        start = {"mean": 1, "scale": 1}
        return calibration.fit(normal_loss, start, args=(sample,), positive="scale", optimizer=optimizer).covariance

    exported = jax.export.export(jax.jit(scale), platforms=["cuda"])(SAMPLE)
    assert exported.platforms == ("cuda",)
    assert "stablehlo.while" in exported.mlir_module()
    assert "callback" not in exported.mlir_module()


@pytest.mark.parametrize(
    ("start", "options", "message"),
    [
        ({"mean": 1, "scale": 1}, {"free": "scales"}, "did you mean 'scale'"),
        ({"mean": 1, "scale": 1}, {"fixed": ["mean", "scale"]}, "no free parameter"),
        ({"mean": 1, "scale": 0}, {"positive": "scale"}, "scale must start strictly between 0 and inf"),
        ({"mean": np.nan, "scale": 1}, {}, "mean must be finite"),
        ({"mean": 1, "scale": 1}, {"tolerance": 0}, "tolerance must be between 0 and 1"),
    ],
)
def test_bad_arguments_are_refused(start, options, message):
    with pytest.raises(ValueError, match=message):
        calibration.fit(normal_loss, start, args=(SAMPLE,), **options)


def test_a_loss_of_many_numbers_is_refused():
    with pytest.raises(ValueError, match=r"one number, got shape \(2,\)"):
        calibration.fit(lambda x: x**2, np.ones(2))
