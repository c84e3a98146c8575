import numpy as np
import pytest

from lte_sim.phy.basis.decomposition import Basis
from lte_sim.phy.basis.synthesis import spread_variances
from lte_sim.phy.mimo.sinr import diversity_sinr_of_modes, every_users_sinr


@pytest.mark.parametrize(("count", "frequencies"), [(1, 1), (2, 33), (3, 128), (7, 301), (11, 130)])
def test_the_kernels_are_plain_matrix_products(count, frequencies):
    random = np.random.default_rng(count)
    basis = Basis(random.normal(size=(2, 2, count, frequencies)), np.array([0, 0, 1, 0]))
    shapes, scale = np.stack([basis.of(m) for m in range(4)]), random.uniform(1, 2, 4)
    modes = random.normal(size=(3, 4, 2, 2, count, 2)) @ np.array([1, 1j])
    expected = np.einsum("m,tmrbk->mtk", scale, np.abs(modes @ shapes[:, None]) ** 2)
    gains = np.empty((4, 3 * frequencies))
    every_users_sinr(modes, basis, scale, gains)
    np.testing.assert_allclose(gains, expected.reshape(4, -1), rtol=1e-11)
    for first, last in np.sort(random.integers(0, frequencies + 1, (20, 2))):
        part = np.zeros(frequencies)
        diversity_sinr_of_modes(modes[0, 2], basis.shapes[1], first, scale[2], part[first:last])
        inside = (first <= np.arange(frequencies)) & (np.arange(frequencies) < last)
        np.testing.assert_allclose(part, expected[2, 0] * inside, rtol=1e-11)

    variances = random.uniform(size=(4, count, 3))
    expected = np.einsum("m,mit,mik->mtk", scale, variances, np.abs(shapes) ** 2)
    np.testing.assert_allclose(spread_variances(variances, basis, scale), expected.reshape(4, -1))
