"""Which of several fits of one record the data favour."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesjax.extremes._result.fit import ExtremesFit


def _evidence_is_of(fit: ExtremesFit) -> dict[str, Any]:
    """A density and a probability cannot be compared, nor can those of different data."""
    record = fit._forecaster.record
    ends: Any = (
        [] if record.ranges is None else np.array(record.ranges[:2])[:, : len(record.series)]
    )
    return {
        "values": np.sort(record.with_zeros),
        "zeros": len(record.series),
        "resolution or ranges": np.sort(ends),
        "threshold": record.threshold,
        "history": [] if record.history is None else record.history.to_numpy(float),
    }


def compare(fits: Mapping[Any, ExtremesFit]) -> pd.DataFrame:
    """Each fit's `log_evidence`, and its `probability` if all were equally likely beforehand.

    The fits may differ in distribution, prior, covariates, `positive` and regimes, but must be of
    the same data. Evidence depends on the priors: a vaguer slope costs its model more.

    >>> import bayesjax as bj
    >>> sea = bj.datasets.load("port_pirie")
    >>> fits = {name: bj.fit_extremes(sea, distribution=name) for name in ("gev", "gumbel")}
    >>> compare(fits)["probability"].round(1).to_dict()
    {'gev': 0.2, 'gumbel': 0.8}
    """
    if not isinstance(fits, Mapping) or not all(isinstance(f, ExtremesFit) for f in fits.values()):
        raise TypeError("compare takes a dict of fits by name, like {'gev': fit, 'trend': other}.")
    if len(fits) < 2:
        raise ValueError(f"compare needs at least two fits, not {len(fits)}.")
    first = next(iter(fits))
    data = _evidence_is_of(fits[first])
    for name, fit in fits.items():
        if fit.log_evidence is None:
            raise ValueError(
                f"The fit {name!r} was drawn by {fit.method}, which gives no evidence; fit it with "
                "method='importance', and more draws if that warns."
            )
        for part, own in _evidence_is_of(fit).items():
            if not np.array_equal(own, data[part]):
                raise ValueError(
                    f"The fits {first!r} and {name!r} differ in their {part}, so their evidence "
                    "cannot be compared; give both the same."
                )
    evidence = np.array([fit.log_evidence for fit in fits.values()])
    columns = {"log_evidence": evidence, "probability": special.softmax(evidence)}
    return pd.DataFrame(columns, pd.Index(list(fits), name="model", tupleize_cols=False))
