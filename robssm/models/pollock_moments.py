"""The stationary mean and variance of log N at each age (Aeberhard et al. 2020, Appendix S3)."""

from __future__ import annotations

from typing import Any

from robssm.spec.language.expr import Vector
from robssm.spec.language.functions import exp, expm1

TRUNCATION = 20


def stationary_abundance(
    p: dict[str, Any], mean_f: Vector, sd_f: Vector, natural: Vector
) -> tuple[Vector, Vector]:
    """`p` holds the parameters by name, and `natural` the natural mortality at age."""
    phi_f, phi_r, phi_n, phi_p = (p[f"phi_{name}"] for name in "FRNP")
    ages: list[Any] = list(natural.index)
    sd = list(sd_f / (1 - phi_f**2) ** 0.5)
    expected_f = [exp(mean + own**2 / 2) for mean, own in zip(mean_f, sd, strict=True)]

    def relative_covariance(a: int, b: int, lag: int) -> Any:
        """Of F at two age positions `lag` years apart, divided by their means."""
        return expm1(phi_f ** abs(lag) * (p["rho"] ** abs(a - b) * (sd[min(a, b)] * sd[max(a, b)])))

    def cohort_loadings(age: int) -> list[Any]:
        """How much of the mean F at each younger age is left in log N at `age`."""
        return [phi_n ** (age - a) * expected_f[a] for a in range(age)]

    means, variances = [p["gamma"]], [p["sigma_R"] ** 2 / (1 - phi_r**2)]
    noise = variances[0]
    for age in range(1, len(ages) - 1):
        means.append(phi_n * (means[-1] - expected_f[age - 1] - natural[ages[age - 1]]))
        noise = phi_n**2 * noise + p["sigma_N"] ** 2
        variances.append(
            noise + _quadratic(cohort_loadings(age), lambda a, b: relative_covariance(a, b, a - b))
        )

    # The plus group filters all that enters it by powers of phi_P. Its double sums over past years
    # depend on the two years only through their distance, so they are grouped by it.
    last = len(ages) - 1
    entering = phi_n * (means[-1] - expected_f[-1] - natural[ages[-2]])
    means.append((entering - phi_p * (expected_f[-1] + natural[ages[-1]])) / (1 - phi_p))
    overlap = [phi_p**d * (1 - phi_p ** (2 * (TRUNCATION - d))) / (1 - phi_p**2) for d in range(TRUNCATION)]
    loadings = cohort_loadings(last)
    loadings[-1] += phi_p * expected_f[-1]

    def filtered_covariance(a: int, b: int) -> Any:
        distances = range(1 - TRUNCATION, TRUNCATION)
        return sum(overlap[abs(d)] * relative_covariance(a, b, a - b + d) for d in distances)

    recruitment = (
        p["sigma_R"] ** 2 * phi_n ** (2 * last) * (1 + phi_r * phi_p) / ((1 - phi_r**2) * (1 - phi_r * phi_p))
    )
    survival = p["sigma_N"] ** 2 * sum(phi_n ** (2 * k) for k in range(1, last))
    variances.append(
        (p["sigma_P"] ** 2 + survival + recruitment) / (1 - phi_p**2)
        + _quadratic(loadings, filtered_covariance)
    )
    return Vector(means, ages), Vector(variances, ages)


def _quadratic(loadings: list[Any], covariance: Any) -> Any:
    return sum(
        own * (own * covariance(a, a) + 2 * sum(loadings[b] * covariance(a, b) for b in range(a)))
        for a, own in enumerate(loadings)
    )
