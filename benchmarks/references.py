"""Slow, independent values that accuracy is measured against."""

import mpmath


def noncentral_t_logpdf(x: float, df: float, noncentrality: float) -> float:
    """From the definition: the mean over w = sqrt(chi-square / df) of w φ(xw - noncentrality)."""
    with mpmath.workdps(30):
        x, df, shift = mpmath.mpf(x), mpmath.mpf(df), mpmath.mpf(noncentrality)
        curvature = df + x * x
        peak = (x * shift + mpmath.sqrt((x * shift) ** 2 + 4 * df * curvature)) / (2 * curvature)
        width = 1 / mpmath.sqrt(df + curvature * peak**2)

        def log_integrand(w: mpmath.mpf) -> mpmath.mpf:
            return df * mpmath.log(w) - df * w * w / 2 - (x * w - shift) ** 2 / 2

        top = log_integrand(peak)
        cuts = sorted({max(0, 1 + width * steps) for steps in (-40, -6, 0, 6, 60)})
        area = mpmath.quad(lambda r: mpmath.exp(log_integrand(peak * r) - top), cuts)
        constant = (
            df / 2 * mpmath.log(df / 2) - mpmath.loggamma(df / 2) + mpmath.log(2 / mpmath.pi) / 2
        )
        return float(constant + top + mpmath.log(peak * area))
