import jax
import numpy as np
import pytest
from sklearn import decomposition

from bayesjax.direction import fit_autoencoder, fit_pca


def arc(count):
    rng = np.random.default_rng(count)
    angle = rng.uniform(-2, 2, count)
    curve = np.column_stack([np.cos(angle), np.sin(angle), angle**2 / 4])
    return curve + rng.normal(0, 0.01, curve.shape)


def test_pca_equals_scikit_learns_on_the_complete_rows(x64):
    rng = np.random.default_rng(0)
    x = 100 + rng.normal(size=(80, 6)) @ rng.normal(size=(6, 6))
    x[:10, 2] = np.nan
    ours = jax.jit(fit_pca, static_argnums=1)(x, 3)
    theirs = decomposition.PCA(3).fit(x[10:])
    codes = theirs.transform(x[10:])
    np.testing.assert_allclose(ours.variances, theirs.explained_variance_ * 69 / 70)
    np.testing.assert_allclose(ours.encode(x[10:]), codes, atol=1e-8)
    np.testing.assert_allclose(ours.decode(codes), theirs.inverse_transform(codes))


@pytest.mark.newest
def test_networks_trained_together_beat_pca_on_a_curve_in_any_units():
    training, fresh = arc(400), arc(200)
    training[::4, 0] = np.nan

    @jax.jit
    @jax.vmap
    def errors(key, scale):
        x, new = (scale * (part.astype(np.float32) + 10) for part in (training, fresh))
        fits = fit_autoencoder(key, x, 1), fit_pca(x, 1)
        return [(((fit.decode(fit.encode(new)) - new) / scale) ** 2).mean() for fit in fits]

    network, pca = errors(jax.random.split(jax.random.key(0), 3), np.float32([1e-4, 1, 1e4]))
    assert network.dtype == np.float32
    assert (network < pca / 50).all()


def test_the_network_shows_no_layers():
    network = jax.eval_shape(lambda: fit_autoencoder(jax.random.key(0), arc(5), 1, steps=1))
    assert all(name.startswith("_") for name in vars(network))


def test_bad_arguments():
    with pytest.raises(ValueError, match="components must be from 1 to 3"):
        fit_pca(arc(5), 4)
    with pytest.raises(ValueError, match=r"shape \(rows, columns\)"):
        fit_autoencoder(jax.random.key(0), np.ones(5), 1)
