//! Wave optics averaged over a star and over a band, by quadrature that follows the fringes.

use std::f64::consts::PI;

use super::exact::{excess, point_excess};
use super::limb::{darkened_excess, dome, mix};
use super::numerics::{fade, integrate, integrate_crowded, refine};
use super::wave_point::{WaveLens, delay, distance_for_phase};

/// Across a disc, up to this many radians of fringes are all summed. With more, only those at the
/// limb nearest to the lens do not cancel.
const MOST_PHASE: f64 = 6000.0;
/// The same where a band or a dark limb damps the fringes further.
const MOST_DAMPED_PHASE: f64 = 400.0;
/// Radians of fringes summed at the nearest limb.
const LIMB_PHASE: f64 = 200.0;
/// Of the peak excess, or of A if that is less.
const TOLERANCE: f64 = 2e-5;

/// A − 1 in wave optics, for photons spread evenly over `w` (1 ± `bandwidth`/2).
///
/// `limb` is the coefficient of linear limb darkening. NaN for a negative `rho` or `w`.
pub fn wave_excess(u: f64, rho: f64, w: f64, bandwidth: f64, limb: f64) -> f64 {
    let u = u.abs();
    if !(u >= 0.0 && rho >= 0.0 && w >= 0.0) {
        return f64::NAN;
    } else if w < 1e-30 || u.max(rho) > 1e30 {
        return 0.0;
    } else if w > 1e30 {
        return darkened_excess(u, rho, limb);
    }
    let tolerance = TOLERANCE * excess(0.0, rho).min(w).min(1.0);
    let fringes = w * bandwidth * delay(u + rho);
    let over_band = |at: &dyn Fn(f64) -> f64| {
        let sum = |panels| integrate(panels, |x| at(w * (1.0 + bandwidth * (x - 0.5))));
        // The more fringes there are across the disc, the fainter are those left across the band.
        let across_disc = w * (delay(u + rho) - delay((u - rho).abs()));
        let affordable = 16_384.0 / (1.0 + across_disc).min(256.0);
        let enough = (2.0 + fringes / 8.0).min(affordable) as usize;
        if bandwidth == 0.0 {
            at(w)
        } else {
            refine(enough, tolerance, sum)
        }
    };
    let most = if fringes > 100.0 {
        MOST_DAMPED_PHASE
    } else {
        MOST_PHASE
    };
    let flat = over_band(&|w| uniform(&WaveLens::new(w), u, rho, most));
    if limb == 0.0 || rho == 0.0 {
        return flat;
    }
    let domed = over_band(&|w| {
        let lens = WaveLens::new(w);
        let disc = |radius| uniform(&lens, u, radius, MOST_DAMPED_PHASE);
        refine(32, tolerance, |panels| dome(u, rho, panels, disc))
    });
    mix(flat, domed, limb)
}

/// A uniform disc at one wavelength, as a sum over circles about the lens.
fn uniform(lens: &WaveLens, u: f64, rho: f64, most_phase: f64) -> f64 {
    let w = lens.w();
    let (near, width) = ((u - rho).abs(), 2.0 * u.min(rho));
    if w * rho * (u + rho + 2.0) < 1e-7 {
        return lens.at(u).excess;
    }
    let whole_circles = if u < rho { lens.at(near).enclosed } else { 0.0 };
    let arcs = |length: f64, excess: &dyn Fn(f64, f64) -> f64| {
        let phase = w * length * (near + 0.5 * length + 2.0);
        let arc = |x: f64| {
            let r = near + x * length;
            2.0 * r * excess(r, x) * share_on_disc(u, rho, x * length)
        };
        if length > 0.0 {
            length * integrate_crowded(6 + (phase / 5.0) as usize, arc)
        } else {
            0.0
        }
    };
    if width <= distance_for_phase(near, most_phase, w) {
        return (whole_circles + arcs(width, &|r, _| lens.at(r).excess)) / (rho * rho);
    }
    let fringes = |r: f64, x: f64| fade(x).0 * (lens.at(r).excess - point_excess(r * r));
    let geometric = if u < rho {
        geometric_enclosed(near)
    } else {
        0.0
    };
    let change =
        whole_circles - geometric + arcs(distance_for_phase(near, LIMB_PHASE, w), &fringes);
    excess(u, rho) + change / (rho * rho)
}

/// The share that lies on the disc of a circle about the lens of radius |u − ρ| + `offset`.
fn share_on_disc(u: f64, rho: f64, offset: f64) -> f64 {
    let (near, left) = ((u - rho).abs(), (2.0 * u.min(rho) - offset).max(0.0));
    let r = near + offset;
    let ratio = if u < rho {
        (r + near) / offset
    } else {
        offset / (r + near)
    };
    2.0 / PI * (ratio * left / (r + u + rho)).sqrt().atan()
}

/// The integral of A − 1 over z = r² in geometric optics.
pub(super) fn geometric_enclosed(r: f64) -> f64 {
    4.0 * r / (r + (r * r + 4.0).sqrt())
}
