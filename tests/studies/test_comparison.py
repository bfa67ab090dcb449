import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from matplotlib.figure import Figure

import bayesjax as bj
from bayesjax.cli import main
from bayesjax.studies import SamplerRun, Target, plot_comparison
from bayesjax.studies._comparison.bundled import load_target

NORMAL = {
    "name": "normal",
    "log_density": lambda x: -jnp.sum((x - 1) ** 2) / 2,
    "start": lambda key: 3 * jax.random.normal(key, (2,)),
    "statistic": lambda x: jnp.concatenate([x, x**2]),
    "exact": [1, 1, 2, 2],
}


def independent(log_density, key, starts, warmup, draws):
    return SamplerRun(1 + jax.random.normal(key, (len(starts), draws, 2)), len(starts) * draws)


def shifted(*arguments):
    return SamplerRun(0.5 + independent(*arguments).draws)


def wild(log_density, key, starts, warmup, draws):
    return SamplerRun(1 + jax.random.cauchy(key, (len(starts), draws, 2)))


def frozen(log_density, key, starts, warmup, draws):
    return SamplerRun(jnp.repeat(starts[:, None], draws, axis=1), 1)


def apart(log_density, key, starts, *lengths):
    return SamplerRun(starts[:, None] + independent(log_density, key, starts, *lengths).draws)


def in_numpy(log_density, key, starts, warmup, draws):
    rng = np.random.default_rng(np.asarray(jax.random.key_data(key)))
    return SamplerRun(rng.normal(1, 1, (len(starts), draws, 2)))


def test_faults_are_flagged_and_never_ranked():
    samplers = ["metropolis", independent, shifted, wild, frozen, apart, in_numpy]
    table = bj.compare_samplers(Target(**NORMAL), samplers, repeats=3, uncompiled=["in_numpy"])
    rows = table.set_index("sampler")
    assert rows["flag"][lambda flag: flag != ""].to_dict() == {
        "shifted": "wrong answer",
        "wild": "wrong answer",
        "frozen": "stuck",
        "apart": "chains disagree",
    }
    assert table["rank"].dropna().tolist() == [1, 2, 3]
    assert table["flag"].tolist()[:3] == [""] * 3
    assert rows.loc["shifted", "error"] == pytest.approx(1.25, abs=0.1)
    assert rows.loc["independent", "ess_per_evaluation"] == pytest.approx(1, abs=0.15)
    assert rows.loc["metropolis", "ess_per_evaluation"] == rows.loc["metropolis", "ess"] / 16_000
    assert rows["compile_seconds"].isna().tolist() == (rows.index == "in_numpy").tolist()

    lines = plot_comparison(table, figure=Figure()).axes[0].lines
    assert len(lines[-1].get_xdata()) == 4


@pytest.mark.parametrize(
    ("changed", "sampler", "message"),
    [
        ({}, in_numpy, r"uncompiled=\['in_numpy'\]"),
        ({}, lambda *_: np.random.default_rng(0).normal(size=(4, 1000, 2)), "same draws"),
        ({}, lambda *_: jnp.zeros((1000, 4, 2)), r"shape \(4, 1000, 2\)"),
        ({}, "gibbs", "choose from metropolis, nuts"),
        ({"exact": [1, 1]}, "nuts", "statistic has shape"),
        ({"log_density": lambda x: jnp.log(x).sum()}, "nuts", "finite number at every start"),
    ],
)
def test_a_target_or_sampler_that_breaks_the_protocol_is_named(changed, sampler, message):
    with pytest.raises((TypeError, ValueError), match=message):
        bj.compare_samplers(Target(**NORMAL | changed), [sampler])


@pytest.mark.parametrize("name", ["weibull", "noncentral_t", "gev"])
def test_metropolis_reaches_each_named_targets_answer(name):
    row = bj.compare_samplers(name, "metropolis", draws=4000, repeats=1).iloc[0]
    assert row.flag == ""
    assert row.error < 0.02


@pytest.mark.slow
def test_the_command_finds_that_only_jumps_cross_between_modes(capsys, tmp_path, x64):
    exact = load_target("two_modes").exact
    assert exact[20] == pytest.approx(exact[40])
    assert exact[20] > 1000 * exact[30]
    flags = ["--sampler", "metropolis", "--sampler", "jumps", "--repeats", "2", "--json"]
    assert main(["compare", "two_modes", *flags, "--plot", str(tmp_path / "errors.png")]) == 0
    first, second = json.loads(capsys.readouterr().out)["rows"]
    assert (first["sampler"], first["rank"], second["rank"]) == ("jumps", 1, None)
    assert second["flag"] in ("chains disagree", "wrong answer")
    assert (tmp_path / "errors.png").exists()
    assert main(["compare", "weibul"]) == 2
