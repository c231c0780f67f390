from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from fpde_dask.sampling import uniforms


@pytest.mark.parametrize("bits", [np.random.PCG64, np.random.PCG64DXSM, np.random.Philox])
@pytest.mark.parametrize("seed", [0, 1, 2**100])
def test_uniforms_are_numpys_bit_for_bit(bits, seed):
    ours, numpys = (np.random.Generator(bits(seed)) for _ in range(2))
    for shape in [0, 5, 4096, 4097, (3, 5001), 63, 2**20]:
        expected = (numpys.random(shape) - 0.5) + 2.0**-54
        np.testing.assert_array_equal(uniforms.fill(ours, np.empty(shape)), expected)
    assert ours.random() == numpys.random()


def test_threads_that_share_a_generator_share_no_value():
    rng, out = np.random.default_rng(1), np.empty((200, 4096))
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda row: uniforms.fill(rng, row), out))
    expected = (np.random.default_rng(1).random(out.size) - 0.5) + 2.0**-54
    np.testing.assert_array_equal(np.sort(out, axis=None), np.sort(expected))
