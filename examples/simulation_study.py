"""How often is one Weibull change placed exactly, after 14 of 25 points?"""

import numpy as np

import bayesjax as bj

REPLICATES, TRUTH = 20_000, 14

rng = np.random.default_rng(0)
before = 1.5 * rng.weibull(2.0, (REPLICATES, TRUTH))
after = 1.3 * rng.weibull(1.0, (REPLICATES, 25 - TRUTH))
many = bj.detect_many(np.hstack([before, after]), "weibull", changes=1)

misses = np.abs(many.changepoints[:, 0] - TRUTH)
print(f"Exact in {np.mean(misses == 0):.1%}, within two places in {np.mean(misses <= 2):.1%}.")
