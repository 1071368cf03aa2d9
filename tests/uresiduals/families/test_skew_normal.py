import numpy as np
import pytest

from uresiduals.families import family_named


@pytest.mark.parametrize("link", ["identity", "log"])
@pytest.mark.parametrize("skewness_index", [-2.0, 0.0, 0.3, 4.0])
def test_derivatives_agree_with_differences_of_the_density(link, skewness_index):
    rng = np.random.default_rng(0)
    family = family_named("skew-normal", link)
    y, weights = rng.normal(2, 1, (1, 50)), rng.uniform(0.5, 2, 50)
    eta = [*rng.uniform(0.2, 1, (2, 1, 50)), np.full((1, 1), skewness_index)]
    found, expected = family.derivatives(y, eta, weights), family.differenced(y, eta, weights)
    np.testing.assert_allclose(found.value, expected.value, rtol=1e-12)
    np.testing.assert_allclose(found.score, expected.score, rtol=1e-4, atol=1e-4)
    for pair, part in expected.information.items():
        np.testing.assert_allclose(found.information[pair], part, rtol=1e-3, atol=1e-3)
