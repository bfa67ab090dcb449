import json

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from matplotlib.figure import Figure

import bayesjax as bj
from bayesjax.cli import main
from bayesjax.studies import SamplerRun, Target, plot_comparison
from bayesjax.studies._comparison import classic
from bayesjax.studies._comparison.bundled import load_target
from benchmarks import sampler_judge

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
        ({}, lambda *_: SamplerRun(np.ones((1, 1000, 2)), weights=-np.ones((1, 1000))), "softmax"),
        ({}, "gibbs", "choose from metropolis, nuts"),
        ({"exact": [1, 1]}, "nuts", "statistic has shape"),
        ({"log_density": lambda x: jnp.log(x).sum()}, "nuts", "finite number at every start"),
    ],
)
def test_a_target_or_sampler_that_breaks_the_protocol_is_named(changed, sampler, message):
    with pytest.raises((TypeError, ValueError), match=message):
        bj.compare_samplers(Target(**NORMAL | changed), [sampler])


def numpy_draws(make):
    def sampler(log_density, key, starts, warmup, draws):
        rng = np.random.default_rng(np.asarray(jax.random.key_data(key)))
        return make(rng, rng.normal(size=(len(starts), draws, starts.shape[1])))

    return sampler


def compare_in_numpy(target, makers, **options):
    samplers = {name: numpy_draws(make) for name, make in makers.items()}
    table = bj.compare_samplers(target, samplers, uncompiled=samplers, **options)
    return table.set_index("sampler")


def hmc(rng, momenta):
    """Ten leapfrog steps of 0.27 on a standard normal: nearly half a turn, so antithetic."""
    half, drift = np.array([[1, 0], [-0.135, 1]]), np.array([[1, 0.27], [0, 1]])
    flow, x, kept = np.linalg.matrix_power(half @ drift @ half, 10), momenta[:, -1] * 0, []
    for p in momenta.swapaxes(0, 1):
        new = np.tensordot(flow, [x, p], 1)
        gain = np.sum(x**2 + p**2 - (new**2).sum(axis=0), axis=1, keepdims=True) / 2
        kept.append(x := np.where(np.log(rng.random(gain.shape)) < gain, new[0], x))
    return np.stack(kept, axis=1)


def test_each_entry_is_judged_on_its_own_scale_with_any_weights_and_chains():
    scales = np.array([1e-5, 100])
    changed = {"statistic": lambda x: np.tile(scales, 2) * jnp.append(x, x**2)}
    target = Target(**NORMAL | changed | {"exact": [0, 0, *scales]})

    def weighted(rng, z):
        return SamplerRun(0.5 + 2 * z, weights=np.exp(np.sum(z**2 - (0.5 + 2 * z) ** 2, -1) / 2))

    makers = {
        "hmc": hmc,
        "weighted": weighted,
        "own chains": lambda rng, z: z[:1],
        "first is off": lambda rng, z: z + np.array([10 / 4000**0.5, 0]),
        "unweighted": lambda rng, z: weighted(rng, z).draws,
    }
    rows = compare_in_numpy(target, makers, repeats=3, chains={"weighted": 6})
    assert set(rows.index[rows["flag"] != ""]) == {"first is off", "unweighted"}
    assert rows.loc["first is off", "entry"] == "0"
    assert rows.loc["first is off", "z"] == pytest.approx(10, abs=3)
    # For a mean these weights leave 0.71 of the 6,000 draws, and by Kish's formula 0.41.
    assert 0.41 < rows.loc["weighted", "ess"] / 6000 < 0.71


def test_exact_draws_from_the_funnel_pass_and_those_that_miss_its_neck_do_not():
    def from_funnel(z):
        return np.dstack([3 * z[..., 0], np.exp(1.5 * z[..., :1]) * z[..., 1:]])

    makers = {
        "exact": lambda rng, z: from_funnel(z),
        "no neck": lambda rng, z: from_funnel(np.dstack([abs(z[..., 0] + 1) - 1, z[..., 1:]])),
    }
    assert compare_in_numpy("funnel", makers, repeats=2)["flag"].tolist() == ["", "wrong answer"]


@pytest.mark.parametrize("target", sampler_judge.TARGETS)
def test_the_judge_passes_right_chains_and_catches_a_bias(target):
    right, biased = sampler_judge.flag_rates(target, -0.9, runs=4)
    assert right == 0
    assert biased >= 0.75


def schools(effects, errors):
    mu = numpyro.sample("mu", dist.Normal(0, 5))
    tau = numpyro.sample("tau", dist.HalfCauchy(5))
    theta = numpyro.sample("theta", dist.Normal(mu, tau).expand([8]))
    numpyro.sample("y", dist.Normal(theta, errors), obs=effects)


@pytest.mark.slow
@pytest.mark.newest
def test_eight_schools_is_numpyros_model_and_its_answer_is_that_of_the_priors_draws(x64):
    own, rng = load_target("eight_schools"), np.random.default_rng(0)
    exact = {"tau": own.exact[2], "theta": own.exact[3:]}
    made = Target.from_numpyro(schools, classic._EFFECTS, errors=classic._ERRORS, exact=exact)
    x = rng.normal(size=(3, 10))
    gaps = jax.jit(jax.vmap(lambda x: own.log_density(x) - made.log_density(x)))(x)
    assert np.ptp(gaps) < 1e-9
    np.testing.assert_allclose(made.statistic(x[0]), [np.exp(x[0, 1]), *x[0, 2:]])
    assert (made.labels[1], made.reference) == ("theta[0]", "exact")

    mu, tau = rng.normal(0, 5, (200_000, 1)), 5 * abs(rng.standard_cauchy((200_000, 1)))
    theta = rng.normal(mu, tau, (200_000, 8))
    weights = np.exp(-np.sum(((classic._EFFECTS - theta) / classic._ERRORS) ** 2, axis=1) / 2)
    means = np.average(np.hstack([mu, np.log(tau), tau, theta]), axis=0, weights=weights)
    np.testing.assert_allclose(own.exact, means, atol=0.07)


def test_a_model_that_makes_no_target_is_named():
    with pytest.raises(ValueError, match="'k' is discrete"):
        Target.from_numpyro(lambda: numpyro.sample("k", dist.Bernoulli(0.5)))
    with pytest.raises(ValueError, match="Unknown site 'y'"):
        Target.from_numpyro(lambda: numpyro.sample("x", dist.Normal()), exact={"y": 0})


@pytest.mark.slow
@pytest.mark.optimised
def test_a_reference_run_finds_a_wrong_spread_and_owns_up_to_a_funnel():
    target = Target.from_numpyro(lambda: numpyro.sample("x", dist.Normal(1000, 1).expand([2])))
    makers = {"right": lambda rng, z: 1000 + z, "narrow": lambda rng, z: 1000 + 0.85 * z}
    rows = compare_in_numpy(target, makers)
    assert rows["flag"].tolist() == ["", "wrong answer"]
    assert rows.loc["narrow", "entry"].startswith("spread of x")
    assert set(rows["reference"]) == {"NUTS, 40,000 draws"}
    with pytest.warns(bj.BayesjaxWarning, match="reference run may itself be wrong"):
        assert "unreliable" in Target.from_numpyro(schools, classic._EFFECTS, 10.0).reference


@pytest.mark.slow
@pytest.mark.optimised
@pytest.mark.parametrize(
    ("name", "sampler"),
    [("three_changes", "jumps"), ("gev_change", "jumps"), ("eight_schools_noncentred", "nuts")],
)
def test_a_suitable_sampler_reaches_the_harder_answers(name, sampler):
    row = bj.compare_samplers(name, sampler, draws=2000, repeats=1).iloc[0]
    assert row.flag == ""
    assert row.z < 5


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
