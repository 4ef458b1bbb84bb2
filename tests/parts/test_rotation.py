import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import sacjax


@pytest.mark.long
def test_conversions_and_composition_match_scipy():
    first, second = np.random.default_rng(0).normal(size=(2, 200, 3))
    first[:2] = (0, 0, 0), (0.6, 0, 0.8)
    # SciPy's matrices rotate vectors; ours re-express them, so they are the transposes.
    expected = Rotation.from_mrp(first).inv().as_matrix()
    matrices = jax.vmap(sacjax.mrp_to_matrix)
    np.testing.assert_allclose(matrices(first), expected, atol=1e-14)
    quaternions = jax.vmap(sacjax.mrp_to_quaternion)(first)
    np.testing.assert_allclose(
        Rotation.from_quat(quaternions, scalar_first=True).inv().as_matrix(), expected, atol=1e-14
    )
    for back, source in (
        (sacjax.matrix_to_mrp, expected),
        (sacjax.quaternion_to_mrp, -3 * quaternions),
        (sacjax.short_mrp, first),
    ):
        mrps = jax.vmap(back)(source)
        np.testing.assert_allclose(matrices(mrps), expected, atol=1e-14)
        assert (np.linalg.norm(mrps, axis=1) <= 1 + 1e-15).all()
    np.testing.assert_allclose(
        matrices(jax.vmap(sacjax.compose_mrp)(second, first)), matrices(second) @ expected, atol=1e-14
    )


@pytest.mark.parametrize("mrp", [(0.0, 0.0, 0.0), (1.0, 0.0, 0.0)])
def test_gradients_are_right_at_zero_and_at_a_half_turn(mrp):
    def round_trip(mrp):
        return sacjax.mrp_to_matrix(
            sacjax.compose_mrp(sacjax.matrix_to_mrp(sacjax.mrp_to_matrix(sacjax.short_mrp(mrp))), jnp.zeros(3))
        )

    found, expected = (jax.jit(jax.jacrev(fn))(jnp.array(mrp)) for fn in (round_trip, sacjax.mrp_to_matrix))
    np.testing.assert_allclose(found, expected, atol=1e-13)
