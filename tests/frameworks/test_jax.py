"""JAX's transforms, crossed with the conformance table."""

import numpy as np
import pytest

import quatgpu as qg
from quatgpu._selftest.compare import allowed, reference, worst_error
from quatgpu._selftest.table import CASES, CORE
from tests.frameworks.cases import (
    ONE,
    SMOOTH_POINTS,
    ZERO,
    Q,
    V,
    assert_close,
    loss,
    of_its_floats,
    ordinary_inputs,
)
from tests.support import each, python

jax = pytest.importorskip("jax")
jnp = jax.numpy
pytestmark = pytest.mark.frameworks


@pytest.fixture
def x64():
    with jax.enable_x64(True), qg.use_backend("numpy"):
        yield


def _jit(function, optimised=False):
    """XLA's optimiser takes six times as long, so only some functions go through it."""
    quick = {
        "xla_backend_optimization_level": 0,
        "xla_cpu_use_fusion_emitters": False,
        "xla_cpu_parallel_codegen_split_count": 1,
    }
    return jax.jit(function, compiler_options=None if optimised else quick)


def _slope_along(function, point, direction, h=1e-6):
    ahead, behind = ([x + sign * h * d for x, d in zip(point, direction)] for sign in (1, -1))
    return (function(*ahead) - function(*behind)) / (2 * h)


@pytest.mark.slow
@each(CASES)
def test_every_function_under_jit_with_times_on_the_host(case):
    inputs = case.inputs(60, "float32")
    function, floats = of_its_floats(case, inputs)
    got = _jit(function, optimised=case in CORE)(*floats)
    assert {x.dtype.name for x in got} == {"float32"}
    assert worst_error(case, got, reference(case, inputs)) <= allowed(case, "float32")


@pytest.mark.slow
@each(CASES)
def test_every_function_in_both_modes(case, x64):
    function, floats = of_its_floats(case, ordinary_inputs(case))
    direction = [np.random.default_rng(0).normal(size=x.shape) for x in floats]
    want = _slope_along(lambda *x: loss(function(*x)), floats, direction)
    _, linear = jax.linearize(lambda *x: loss(function(*x)), *map(jnp.asarray, floats))
    (tangent, gradient) = linear(*direction), jax.linear_transpose(linear, *floats)(1.0)
    assert_close(tangent, want, 1e-6)
    assert_close(sum(np.vdot(g, d) for g, d in zip(gradient, direction)), tangent, 1e-11)


@pytest.mark.slow
@pytest.mark.parametrize("point", SMOOTH_POINTS[::8], ids=lambda point: point[0].__name__)
def test_compiled_gradients_at_special_points(point, x64):
    function, *inputs = point
    inputs = [np.array(x, float) for x in inputs]
    gradient = _jit(jax.grad(lambda *x: loss(function(*x)), range(len(inputs))))(*inputs)
    direction = [np.random.default_rng(0).normal(size=x.shape) for x in inputs]
    want = _slope_along(lambda *x: loss(function(*x)), inputs, direction)
    assert_close(sum(np.vdot(g, d) for g, d in zip(gradient, direction)), want, 1e-7)


@pytest.mark.parametrize("outer", [jax.jacrev, jax.jacfwd])
@pytest.mark.parametrize("inner", [jax.jacrev, jax.jacfwd])
def test_second_derivatives_at_a_zero_rotation_vector(outer, inner, x64):
    want = np.zeros((4, 3, 3))
    want[0] = -np.eye(3) / 4
    assert_close(outer(inner(qg.from_rotvec))(jnp.zeros(3)), want, 1e-15)


def test_padding_adds_nothing_to_a_shared_gradient():
    slope = jax.grad(lambda v: qg.rotate([Q, ONE, [0] * 4], v)[:2].sum())
    for function in (slope, jax.jit(slope)):
        assert_close(function(jnp.asarray(V)), qg.to_matrix([Q, ONE]).sum((0, 1)), 1e-6)


def test_vmap_over_any_axis_and_over_times():
    q, v = qg.random((2, 5), rng=0, dtype="float32"), np.float32([V, ZERO, V])
    got = jax.vmap(jax.vmap(qg.rotate, (None, 0)), (1, None))(q, v)
    assert_close(got, qg.rotate(q.swapaxes(0, 1)[:, None], v[:, None]), 1e-6)
    at = jax.jit(jax.vmap(lambda t: qg.resample([Q, ONE], [0.0, 2.0], t)))(jnp.array([0.5, 1]))
    assert_close(at, qg.slerp(Q, ONE, [0.25, 0.5]), 1e-6)
    with pytest.raises(TypeError, match="cannot look at traced values"):
        jax.jit(lambda q: qg.exp(q, check=True))(q)


@pytest.mark.parametrize("count", [7, 70_000], ids=["JAX's operations", "our kernel"])
def test_rare_rows_under_jit(count):
    matrices = qg.to_matrix(qg.random(count, rng=0, dtype="float32"))
    compiled = jax.jit(lambda m: qg.from_matrix(2 * m / 2))
    assert_close(compiled(matrices), qg.from_matrix(matrices), 1e-6)
    matrices[3] += 0.2
    assert_close(compiled(matrices), qg.from_matrix(matrices), 1e-6)
    assert ("callback" in compiled.lower(matrices).as_text()) == (count > 7)
    assert "callback" not in jax.export.export(compiled)(matrices).mlir_module()


def test_our_kernel_under_jit_in_a_loop_a_vmap_and_a_gradient():
    def three_turns(q, v, backend):
        def turn(v, _):
            return jax.vmap(lambda q, v: qg.rotate(q, v, backend=backend))(q, v), None

        return loss(jax.lax.scan(turn, v, length=3)[0])

    q, v = qg.random(2, rng=0, dtype="float32"), np.tile(np.float32(V), (2, 10_000, 1))
    slopes = jax.jit(jax.grad(three_turns, (0, 1)), static_argnums=2)
    assert "callback" in slopes.lower(q, v, None).as_text()
    assert "callback" not in slopes.lower(q, v, "numpy").as_text()
    assert_close(slopes(q, v, None), slopes(q, v, "numpy"), 2e-4)


def test_debugging_flags_are_quiet_on_good_input():
    q = jnp.asarray([Q, ONE])
    with (
        jax.debug_nans(True),
        jax.numpy_rank_promotion("raise"),
        jax.numpy_dtype_promotion("strict"),
    ):
        slope = jax.vmap(jax.grad(lambda q: qg.to_rotvec(qg.slerp(q, ONE, 0.5))[0]))
        assert_close(slope(q), jax.jit(slope)(q), 1e-6)


def test_export_with_a_symbolic_batch():
    def function(q, v):
        return qg.rotate(qg.mean(q), v), jax.grad(lambda q: qg.rotate(q, v).sum())(q)

    (rows,) = jax.export.symbolic_shape("rows")
    shapes = (jax.ShapeDtypeStruct((rows, width), jnp.float32) for width in (4, 3))
    exported = jax.export.export(jax.jit(function))(*shapes)
    for count in (2, 5):
        q, v = jnp.asarray(qg.random(count, rng=0), "float32"), jnp.ones((count, 3))
        assert_close(exported.call(q, v), function(q, v), 1e-5)


_ON_TWO_DEVICES = """
import jax, numpy as np, quatgpu as qg
from jax.sharding import AxisType, NamedSharding, PartitionSpec as P

q, v = qg.random(8, rng=0, dtype="float32"), np.float32(np.arange(24).reshape(8, 3))
m = qg.to_matrix(q) + 0.1 * np.eye(3, dtype="float32")
close = lambda a, b: np.testing.assert_allclose(a, b, atol=1e-4)
slope = lambda f: jax.grad(lambda q, v: f(q, v)[:, 0].sum())
want = slope(qg.rotate)(q[0], v)

second = jax.devices()[1]
on_second = qg.rotate(jax.numpy.asarray(q), jax.device_put(v, second))
assert on_second.committed and on_second.devices() == {second}
assert qg.rotate(jax.device_put(q, second), jax.numpy.asarray(v)).devices() == {second}
assert not qg.rotate(jax.numpy.asarray(q), v).committed

for kind in (AxisType.Auto, AxisType.Explicit):
    mesh = jax.make_mesh((2,), ("rows",), axis_types=(kind,))
    rows = NamedSharding(mesh, P("rows"))
    spread = lambda x: jax.device_put(x, rows)
    with jax.set_mesh(mesh):
        for wrap in (lambda f: f, jax.jit):
            turned = wrap(qg.rotate)(q[0], spread(v))
            assert turned.sharding.is_equivalent_to(rows, 2)
            close(turned, qg.rotate(q[0], v))
            close(wrap(slope(qg.rotate))(q[0], spread(v)), want)
        close(jax.jit(qg.from_matrix)(spread(m)), qg.from_matrix(m))
        each = lambda f, *specs: jax.shard_map(f, in_specs=specs, out_specs=P("rows"))
        close(jax.jit(each(qg.from_matrix, P("rows")))(spread(m)), qg.from_matrix(m))
        close(jax.jit(slope(each(qg.rotate, P(), P("rows"))))(q[0], spread(v)), want)
"""


@pytest.mark.slow
def test_sharded_and_committed_arrays_on_two_devices():
    python("-c", _ON_TWO_DEVICES, JAX_NUM_CPU_DEVICES="2", JAX_PLATFORMS="cpu")


def test_16_bit_results_under_jit():
    v = jnp.ones((5, 3), jnp.bfloat16)
    turned = jax.jit(lambda v: qg.rotate(np.multiply(Q, 1000), v, dtype=jnp.bfloat16))(v)
    assert turned.dtype == jnp.bfloat16
    assert_close(turned, qg.rotate(Q, np.ones((5, 3))), 2**-8)


@pytest.mark.parametrize("make_key", [jax.random.key, jax.random.PRNGKey])
def test_random_takes_a_key(make_key):
    first = qg.random(4000, rng=make_key(3))
    assert isinstance(first, jax.Array)
    assert_close(jax.jit(lambda key: qg.random(4000, rng=key))(make_key(3)), first, 1e-6)
    assert (first != qg.random(4000, rng=make_key(4))).any()
    assert_close(qg.to_matrix(first).mean(0), np.zeros((3, 3)), 0.04)
