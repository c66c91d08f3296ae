import numpy as np
import pytest
from scipy.stats import chi2

from robssm.estimators.trimming.misfit_tails import chance_beyond, misfit_at


@pytest.mark.parametrize("dimension", [1, 2, 3, 4, 7, 16, 101])
def test_tails_and_quantiles_are_those_of_half_a_chi_square(dimension):
    for misfit in (0, 0.01, 0.7, 5, 16.4, 66, 300, np.inf):
        assert chance_beyond(misfit, dimension) == pytest.approx(chi2.sf(2 * misfit, dimension), 1e-11, 0)
    for chance in (0, 1e-30, 1e-8, 0.0016, 0.5, 0.99):
        assert misfit_at(chance, dimension) == pytest.approx(chi2.isf(chance, dimension) / 2, rel=1e-10)
