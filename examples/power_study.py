"""How often do detect's default and ruptures' PELT find a step in 100 noisy points?"""

import jax
import numpy as np
import ruptures

import bayesjax as bj


def simulate(key: jax.Array, step: float, method: str) -> np.ndarray:
    return np.array(jax.random.normal(key, (100,))) + step * (np.arange(100) >= 60)


def analyse(y: np.ndarray, step: float, method: str) -> dict:
    if method == "pelt":  # in C, and with a penalty that is told the noise's variance
        found = ruptures.KernelCPD().fit_predict(y, pen=2 * np.log(100))[:-1]
    else:
        found = bj.detect(y).changepoints
    return {"power": len(found) > 0, "f1": bj.changepoint.f1([60] if step else [], found)}


grid = {"step": [0, 0.5, 0.75, 1, 1.5], "method": ["pelt", "bayesjax"]}
study = bj.run_sweep(simulate, analyse, grid=grid, replicates=200, host=True, paired="method")
print(study.summary()[["mean", "mean_se", "difference", "difference_se"]].round(3))
study.plot(statistics=["mean", "difference"]).savefig("power.png")
