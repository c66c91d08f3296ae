"""What a robust fit's constants c mean, in words that the summary and the report share."""

from __future__ import annotations

import numpy as np

from robssm.results.result import Result

EARLIER_LOSS = "each term counts in full, or is left out at the price c (the default of earlier releases)"


def loss_in_words(result: Result) -> dict[str, str]:
    """Earlier releases saved their default under the same options as the present one, but learnt no rates."""
    if result.options.uses_rho or result.estimate.learnt is not None:
        return result.options.estimator.settings
    return {"Loss": EARLIER_LOSS} if result.converged else {}


def c_in_words(result: Result) -> str:
    options, used = result.options, result.c[np.isfinite(result.c)]
    if used.empty:
        return "Every group is trusted"
    values = ", ".join(f"{group} {c:.3g}" for group, c in used.items())
    values = f"{used.iloc[0]:.3g}" if used.nunique() == 1 else values
    origin = (
        "kept from the first fit" if options.held_c else f"tuned for an efficiency of {options.efficiency:g}"
    )
    if options.c is not None:
        return f"Downweighting sets in at a log-density of about -c, with c given: {values}"
    if result.estimate.learnt is None:
        return f"c is {values}, {origin}. With a larger c, fewer records are downweighted"
    # c is half the square of that distance.
    limit = np.sqrt(2 * used.min())
    return (
        f"A lone record {limit:.1f} standard deviations off starts with even odds of being an error "
        f"(c is {values}, {origin})"
    )


def trust_in_words(result: Result) -> str:
    """Empty if nothing is trusted."""
    return ", ".join(dict.fromkeys([*result.c.index[~np.isfinite(result.c)], *result.options.trust]))
