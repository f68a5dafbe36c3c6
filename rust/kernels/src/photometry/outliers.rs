//! Pixels that no star explains.

use super::design::Design;
use super::stamp::{Stamp, beside, larger, max};

/// The fractional error allowed to the ePSF, wherever its shape is relied on.
pub const SHAPE_ERROR: f32 = 0.04;
/// A larger hit is not repaired.
const MAX_CLIPPED: usize = 20;
/// Charge spreads, so a pixel beside a hit is clipped at this share of the usual level.
const BESIDE_A_HIT: f32 = 0.55;
/// Hits are positive. A negative residual is more often the fit's answer to one.
const NEGATIVE_RANK: f32 = 0.7;
/// A spike is at least this many times as high as each pixel beside it; no star is so sharp.
const SPIKE_CONTRAST: f32 = 4.0;

/// Zero the `weights` of outliers, the worst first; false if too many remain.
///
/// Each residual is judged after the stars' fluxes are fitted, and `slack`, its variance beyond the
/// noise, is widened in proportion to their changes. A brightening with the shape of the PSF
/// therefore passes at any strength. `design` is left with the final weights.
#[inline(always)]
pub fn clip(
    design: &mut Design,
    data: &Stamp,
    (weights, slack): (&mut Stamp, &mut Stamp),
    peak: f32,
    limit: f32,
) -> bool {
    let (least_slack, mut limits, mut count) = (*slack, Stamp::from_fn(|_| limit), 0);
    loop {
        design.weigh(weights);
        let found = design.solve(data);
        let (residuals, freedom) = (design.residuals(data, &found), design.freedom());
        *slack = least_slack;
        for star in (0..design.count).filter(|&column| column != 1) {
            let (profile, scale) = (
                &design.columns[star],
                (SHAPE_ERROR * found[star]).powi(2) * peak,
            );
            *slack = Stamp::from_fn(|at| slack[at] + scale * larger(profile[at], 0.0));
        }
        let ranks = Stamp::from_fn(|at| {
            let pull =
                residuals[at] * (weights[at] / (freedom[at] + weights[at] * slack[at])).sqrt();
            let low = if pull < -limit {
                -NEGATIVE_RANK * pull
            } else {
                0.0
            };
            if pull > limits[at] { pull } else { low }
        });
        let worst = ranks.peak();
        if ranks[worst] <= 0.0 || count == MAX_CLIPPED {
            return ranks[worst] <= 0.0;
        }
        (weights[worst], count) = (0.0, count + 1);
        beside(worst).for_each(|at| limits[at] = BESIDE_A_HIT * limit);
    }
}

/// Of the residuals of a model that holds `light`.
#[inline(always)]
pub fn squared_pulls(misfit: &Stamp, weights: &Stamp, light: &Stamp) -> Stamp {
    Stamp::from_fn(|at| {
        misfit[at].powi(2) * weights[at] / (1.0 + weights[at] * (SHAPE_ERROR * light[at]).powi(2))
    })
}

/// A lone pixel of the steady image that lies far from the fit, such as a hot one.
#[inline(always)]
pub fn find_spike(
    design: &Design,
    misfit: &Stamp,
    weights: &Stamp,
    light: &Stamp,
    limit: f32,
) -> Option<usize> {
    let squares = squared_pulls(misfit, weights, light);
    if max(|at| squares[at]) < limit * limit {
        return None;
    }
    // What the residuals would be if the fit had not seen the worst pixel.
    let worst = squares.peak();
    let mut lone = Stamp::ZERO;
    lone[worst] = 1.0;
    let echo = design.residuals(&lone, &design.solve(&lone));
    let height = misfit[worst] / larger(echo[worst], 0.02);
    let is_low = |at: usize| {
        weights[at] == 0.0 || SPIKE_CONTRAST * (misfit[at] - height * echo[at]).abs() < height.abs()
    };
    beside(worst).all(is_low).then_some(worst)
}
