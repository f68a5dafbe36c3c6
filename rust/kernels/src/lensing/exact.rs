//! A uniform disc in geometric optics, to nearly machine precision.

use std::array::from_fn;
use std::f64::consts::{FRAC_PI_2, PI};

use multiversion::multiversion;

use super::numerics::root;

pub const LANES: usize = 8;
/// Beyond this many source radii the closed form cancels, and four chords are enough.
const FAR: f64 = 4.0;
/// Smaller stars differ only by a scale factor.
const SMALLEST: f64 = 1e-30;
/// The limb of a larger star is straight, and the closed form has too few digits left.
const LARGEST: f64 = 5e4;

/// A − 1 of a uniform disc; `rho` = 0 is a point. NaN for a negative or NaN `rho`.
pub fn excess(u: f64, rho: f64) -> f64 {
    let u = u.abs();
    if u.is_nan() || rho.is_nan() || rho < 0.0 {
        f64::NAN
    } else if u.max(rho) > 1e70 {
        0.0
    } else if rho == 0.0 {
        point_excess(u * u)
    } else if u > FAR * rho {
        by_chords(u, rho)
    } else if rho < SMALLEST {
        closed_form([u / rho * SMALLEST], [SMALLEST])[0] * (SMALLEST / rho)
    } else if rho > LARGEST {
        excess((u - rho + LARGEST).max(0.0), LARGEST) * (LARGEST / rho).powi(2)
    } else {
        closed_form([u], [rho])[0]
    }
}

/// [`excess`] of `LANES` discs, with the same result. One alone would wait on its square roots.
#[multiversion(targets("x86_64+avx2"))]
pub fn excess_lanes(u: [f64; LANES], rho: [f64; LANES]) -> [f64; LANES] {
    let near = |i: usize| (SMALLEST..=LARGEST).contains(&rho[i]) && u[i].abs() <= FAR * rho[i];
    if (0..LANES).all(near) {
        closed_form(u.map(f64::abs), rho)
    } else {
        from_fn(|i| excess(u[i], rho[i]))
    }
}

/// The largest `u` at which the magnification reaches `a_th`; 0 if it never does.
pub fn threshold_impact(rho: f64, a_th: f64) -> f64 {
    impact_of(|u| excess(u, rho), rho, a_th)
}

/// Where a `profile` of excess against `u`, which only falls, crosses `a_th`.
pub(super) fn impact_of(profile: impl Fn(f64) -> f64, rho: f64, a_th: f64) -> f64 {
    let target = a_th - 1.0;
    let above = |u| profile(u) - target;
    let centre = above(0.0);
    if centre.is_nan() {
        return f64::NAN;
    } else if target <= 0.0 {
        return f64::INFINITY;
    } else if centre <= 0.0 {
        return 0.0;
    }
    let point = point_impact(target);
    if rho < 1e-9 * point {
        return point;
    }
    let limb = (rho, above(rho));
    // No part of the disc is magnified enough once its limb is farther away than `point`.
    let beyond = rho + 1.01 * point;
    let other = if limb.1 > 0.0 {
        (beyond, above(beyond))
    } else {
        (0.0, centre)
    };
    root(above, limb, other)
}

/// A − 1 of a point source, given u².
#[inline(always)]
pub(super) fn point_excess(u2: f64) -> f64 {
    let root = (u2 * (u2 + 4.0)).sqrt();
    4.0 / (root * (u2 + 2.0 + root))
}

/// The `u` at which a point source has this excess.
fn point_impact(excess: f64) -> f64 {
    let root = (excess * (excess + 2.0)).sqrt();
    (2.0 / (root * (1.0 + excess + root))).sqrt()
}

/// The exact integral along four chords that point at the lens, summed by the midpoint rule.
///
/// The excess within r of the lens is 2π(1 − 1/q²), with 2q = r + √(r² + 4). Its difference
/// between the ends of a chord is rearranged so that nothing cancels.
fn by_chords(u: f64, rho: f64) -> f64 {
    /// cos((2k + 1)π/16)
    const HALF_LENGTHS: [f64; 4] = [
        0.980_785_280_403_230_4,
        0.831_469_612_302_545_2,
        0.555_570_233_019_602_2,
        0.195_090_322_016_128_3,
    ];
    let chord = |half: f64| {
        let middle = u * (1.0 - (rho / u).powi(2) * (1.0 - half * half)).sqrt();
        let (near, far) = (middle - rho * half, middle + rho * half);
        let (root_near, root_far) = ((near * near + 4.0).sqrt(), (far * far + 4.0).sqrt());
        let inverse_qs = 2.0 / (near + root_near) + 2.0 / (far + root_far);
        (half * inverse_qs).powi(2) / (middle * (root_near + root_far))
    };
    0.5 * HALF_LENGTHS.map(chord).iter().sum::<f64>()
}

/// Witt and Mao's (1994) sum of the three complete elliptic integrals, for `L` discs at once.
#[inline(always)]
fn closed_form<const L: usize>(u: [f64; L], rho: [f64; L]) -> [f64; L] {
    let (mut kc, mut terms) = ([0.0; L], [[[1.0; L]; 3]; 2]);
    for i in 0..L {
        let (u, rho) = (u[i], rho[i]);
        // On the limb K diverges and its factor vanishes; the sum is continuous.
        let gap = (u - rho).abs().max(1e-15 * rho.min(1.0)).copysign(u - rho);
        let (sum, root) = (u + rho, (4.0 + gap * gap).sqrt());
        let (p_root, inverse) = (gap.abs() / sum, 1.0 / root);
        kc[i] = p_root * (4.0 + sum * sum).sqrt() * inverse;
        let (of_e, of_k) = (sum * root, -gap * (8.0 + gap * sum) * inverse);
        let of_pi = 4.0 * gap.abs() * (1.0 + rho * rho) * inverse;
        let [[_, a, b], [p_pi, a_pi, b_pi]] = &mut terms;
        (a[i], b[i]) = (of_e + of_k, of_e * kc[i] * kc[i] + of_k);
        (p_pi[i], a_pi[i], b_pi[i]) = (p_root, of_pi * p_root, of_pi);
    }
    let mut result = elliptic_sum(kc, terms);
    for i in 0..L {
        result[i] = (result[i] / (2.0 * PI * rho[i] * rho[i]) - 1.0).max(0.0);
    }
    result
}

/// The sum of Bulirsch's cel(kc, p, a, b) over terms `[√p, a, b/√p]`, which share one
/// arithmetic-geometric mean. Each of the `L` lanes stops when it has converged itself.
#[inline(always)]
pub(super) fn elliptic_sum<const L: usize, const N: usize>(
    mut kc: [f64; L],
    mut terms: [[[f64; L]; 3]; N],
) -> [f64; L] {
    // A lane that has converged has a product of zero.
    let (mut mean, mut product) = ([1.0; L], kc);
    for _ in 0..20 {
        for [p, a, b] in &mut terms {
            for i in 0..L {
                let (inverse, twice) = if product[i] > 0.0 {
                    (1.0 / p[i], 2.0)
                } else {
                    (0.0, 1.0)
                };
                let g = product[i] * inverse;
                (p[i], a[i], b[i]) = (p[i] + g, a[i] + b[i] * inverse, twice * (b[i] + a[i] * g));
            }
        }
        let mut unfinished = false;
        for i in 0..L {
            let goes_on = (product[i] > 0.0) & ((mean[i] - kc[i]).abs() > 1e-8 * mean[i]);
            mean[i] += kc[i];
            let root = 2.0 * product[i].sqrt();
            kc[i] = if goes_on { root } else { 0.0 };
            product[i] = kc[i] * mean[i];
            unfinished |= goes_on;
        }
        if !unfinished {
            break;
        }
    }
    let mut sum = [0.0; L];
    for [p, a, b] in &terms {
        for i in 0..L {
            sum[i] += FRAC_PI_2 * (b[i] + a[i] * mean[i]) / (mean[i] * (mean[i] + p[i]));
        }
    }
    sum
}
