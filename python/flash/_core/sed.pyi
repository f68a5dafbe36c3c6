from flash._arrays import Bool, Float64

class SedFitter:
    def __init__(
        self,
        ln_teff: Float64,
        logg: Float64,
        terms: Float64,
        area: Float64,
        max_a_v: float,
        prior: tuple[float, float, float, float],
    ) -> None:
        """`terms` has the shape (ln_teff, logg, band, 4) and `area` (ln_teff, logg); C order.

        `prior` is the mean A_V, the giants' Teff and its scatter, and their fraction.
        """

    def fit(self, magnitudes: Float64, errors: Float64, use_prior: Bool) -> Float64:
        """From absolute magnitudes of shape (star, band), in C order and NaN where missing.

        Returns the columns radius, radius_err, teff, ln_teff_err, logg, a_v, chi2.
        """
