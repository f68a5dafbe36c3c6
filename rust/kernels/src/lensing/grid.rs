//! The interpolated form of a uniform disc, for fits.
//!
//! The excess is written as that of a point source at a softened distance, times a ratio of
//! order one. With h = ρ/(1 + ρ), the softened distance squared is ρh + max(u² − ρ², 0), which
//! makes the ratio tend to 1 far away for every ρ. On each side of the limb the ratio is one
//! polynomial in x, where x² ∝ |u² − ρ²| / (4ρh + |u² − ρ²|) runs from 0 on the limb to 1 at the
//! centre or at infinity. So the loop over points looks nothing up, and vectorises. The grid holds
//! the polynomials' coefficients as piecewise cubics in h, which covers every ρ.

use std::array::from_fn;
use std::f64::consts::FRAC_PI_2;
use std::sync::LazyLock;

use multiversion::multiversion;

use super::exact::{excess, point_excess};
use super::numerics::polynomial_through;

const CELLS: usize = 32;
const TERMS: usize = 8;
const RUN: usize = 128;
/// The width of the limb's region in u², over ρh; chosen for the least error.
const WIDTH: f64 = 4.0;

/// Coefficients of 1, x², x³, …. With no term in x, the slope on the limb is finite.
type Series = [f64; TERMS];
/// Inside the limb, and outside it.
type Sides = [Series; 2];

/// For each cell in h, the coefficient of each power of the position within the cell.
static GRID: LazyLock<[[Sides; 4]; CELLS]> = LazyLock::new(|| from_fn(fit_cell));

fn fit_cell(cell: usize) -> [Sides; 4] {
    let nodes = [0.0, 0.25, 0.75, 1.0];
    let samples = nodes.map(|node| {
        let h = (cell as f64 + node) / CELLS as f64;
        let rho = (h / (1.0 - h)).clamp(1e-7, 1e4);
        [fit_side(rho, false), fit_side(rho, true)]
    });
    let cubic =
        |side: usize, term: usize| polynomial_through(nodes, samples.map(|s| s[side][term]));
    from_fn(|power| from_fn(|side| from_fn(|term| cubic(side, term)[power])))
}

fn fit_side(rho: f64, outside: bool) -> Series {
    let h = rho / (1.0 + rho);
    let ratio = |x: f64| {
        let t = if outside { x * x } else { x * x / stretch(h) };
        let gap = WIDTH * rho * h * t / (1.0 - t);
        if !outside {
            excess((rho * rho - gap).max(0.0).sqrt(), rho) / point_excess(rho * h)
        } else if gap.is_finite() {
            excess((rho * rho + gap).sqrt(), rho) / point_excess(rho * h + gap)
        } else {
            1.0
        }
    };
    let angle = |i: usize| FRAC_PI_2 * (i as f64 + 1.5) / (TERMS as f64 - 0.5);
    let nodes: [f64; TERMS - 1] = from_fn(|i| angle(i).sin().powi(2));
    let limb = ratio(0.0);
    let rest = polynomial_through(nodes, nodes.map(|x| (ratio(x) - limb) / (x * x)));
    from_fn(|term| if term == 0 { limb } else { rest[term - 1] })
}

/// The factor on x² that puts the star's centre at x = 1.
#[inline(always)]
fn stretch(h: f64) -> f64 {
    1.0 + WIDTH * (1.0 - h)
}

/// A − 1 against `u` for one source radius, within 1e-3 of the peak excess.
///
/// Its methods have no branches and are always inlined, so a caller's loop over them vectorises.
#[derive(Clone, Copy, Debug)]
pub struct Profile {
    rho: f64,
    h: f64,
    ratio: Sides,
    ratio_per_h: Sides,
}

impl Profile {
    /// `rho` = 0 is a point source, except that the excess stays finite at `u` = 0.
    #[inline]
    pub fn new(rho: f64) -> Self {
        let rho = if rho >= 0.0 {
            rho.clamp(1e-30, 1e30)
        } else {
            f64::NAN
        };
        let h = rho / (1.0 + rho);
        let cell = ((h * CELLS as f64) as usize).min(CELLS - 1);
        let t = h * CELLS as f64 - cell as f64;
        let [a, b, c, d] = &GRID[cell];
        let (mut ratio, mut ratio_per_h) = ([[0.0; TERMS]; 2], [[0.0; TERMS]; 2]);
        for s in 0..2 {
            for k in 0..TERMS {
                ratio[s][k] = a[s][k] + t * (b[s][k] + t * (c[s][k] + t * d[s][k]));
                ratio_per_h[s][k] =
                    CELLS as f64 * (b[s][k] + t * (2.0 * c[s][k] + 3.0 * t * d[s][k]));
            }
        }
        Self {
            rho,
            h,
            ratio,
            ratio_per_h,
        }
    }

    /// A − 1.
    #[inline(always)]
    pub fn excess(&self, u: f64) -> f64 {
        self.excess_on_side(u.abs() > self.rho, (u - self.rho) * (u + self.rho))
    }

    /// A − 1 and its derivatives with respect to `u` and to ln `rho`.
    #[inline(always)]
    pub fn slopes(&self, u: f64) -> [f64; 3] {
        let (rho, h) = (self.rho, self.h);
        let place = self.locate(u.abs() > rho, (u - rho) * (u + rho));
        let root = (place.softened * (place.softened + 4.0)).sqrt();
        let wide = place.softened + 2.0 + root;
        let inverse = 1.0 / (root * wide);
        let point = 4.0 * inverse;
        let ratio = place.evaluate(&self.ratio);

        let per_softened = -4.0 * (inverse * wide).powi(3) * ratio;
        let per_x2 = point * place.slope(&self.ratio);
        let per_gap = per_x2 * place.stretch * WIDTH * rho * h * place.inverse * place.inverse;
        let per_u2 = if place.outside {
            per_softened + per_gap
        } else {
            -per_gap
        };
        let per_ln_core = per_softened * rho * h - per_gap * place.gap;
        let per_stretch = if place.outside {
            0.0
        } else {
            per_x2 * place.gap * place.inverse
        };
        let per_h = point * place.evaluate(&self.ratio_per_h) - WIDTH * per_stretch;
        let per_ln_rho = (2.0 - h) * per_ln_core + h * (1.0 - h) * per_h - 2.0 * rho * rho * per_u2;
        [point * ratio, 2.0 * u * per_u2, per_ln_rho]
    }

    /// A, with SIMD, of a lens that passes at `u_0`, at each `tau` Einstein times from the peak.
    pub fn light_curve(&self, u_0: f64, tau: &[f64], magnification: &mut [f64]) {
        assert_eq!(tau.len(), magnification.len());
        light_curve(self, u_0, tau, magnification);
    }

    /// A − 1, given u² − ρ².
    #[inline(always)]
    fn excess_on_side(&self, outside: bool, signed_gap: f64) -> f64 {
        let place = self.locate(outside, signed_gap);
        point_excess(place.softened) * place.evaluate(&self.ratio)
    }

    #[inline(always)]
    fn locate(&self, outside: bool, signed_gap: f64) -> Place {
        let (gap, core) = (signed_gap.abs(), self.rho * self.h);
        let stretch = if outside { 1.0 } else { stretch(self.h) };
        let inverse = 1.0 / (WIDTH * core + gap);
        // Written so that it holds at infinity too.
        let x2 = stretch * (1.0 - WIDTH * core * inverse).abs();
        let softened = if outside { core + gap } else { core };
        Place {
            outside,
            gap,
            stretch,
            inverse,
            x2,
            x: x2.sqrt(),
            softened,
        }
    }
}

/// One `u` in the grid's coordinates.
struct Place {
    outside: bool,
    /// |u² − ρ²|
    gap: f64,
    stretch: f64,
    /// 1 / (4ρh + gap)
    inverse: f64,
    x2: f64,
    x: f64,
    /// The softened distance, squared.
    softened: f64,
}

impl Place {
    #[inline(always)]
    fn term(&self, sides: &Sides, k: usize) -> f64 {
        let (inside, outside) = (sides[0][k], sides[1][k]);
        if self.outside { outside } else { inside }
    }

    #[inline(always)]
    fn evaluate(&self, sides: &Sides) -> f64 {
        self.term(sides, 0) + self.x2 * self.higher_terms(|k| self.term(sides, k))
    }

    /// The derivative with respect to x².
    #[inline(always)]
    fn slope(&self, sides: &Sides) -> f64 {
        self.higher_terms(|k| 0.5 * (k + 1) as f64 * self.term(sides, k))
    }

    /// c(1) + c(2) x + …, by Estrin's scheme, whose chains of dependent steps are short.
    #[inline(always)]
    fn higher_terms(&self, c: impl Fn(usize) -> f64) -> f64 {
        let (x, x2) = (self.x, self.x2);
        (c(1) + c(2) * x) + x2 * (c(3) + c(4) * x) + (x2 * x2) * ((c(5) + c(6) * x) + x2 * c(7))
    }
}

#[multiversion(targets("x86_64+avx2"))]
fn light_curve(profile: &Profile, u_0: f64, tau: &[f64], magnification: &mut [f64]) {
    let at_peak = (u_0 - profile.rho) * (u_0 + profile.rho);
    // Most runs of points lie on one side of the limb, and need only that side's work.
    for start in (0..tau.len()).step_by(RUN) {
        let end = tau.len().min(start + RUN);
        let (tau, magnification) = (&tau[start..end], &mut magnification[start..end]);
        let mut outside = 0;
        for tau in tau {
            outside += usize::from(at_peak + tau * tau > 0.0);
        }
        if outside == tau.len() {
            fill(tau, magnification, |tau| {
                profile.excess_on_side(true, at_peak + tau * tau)
            });
        } else if outside == 0 {
            fill(tau, magnification, |tau| {
                profile.excess_on_side(false, at_peak + tau * tau)
            });
        } else {
            fill(tau, magnification, |tau| {
                profile.excess_on_side(at_peak + tau * tau > 0.0, at_peak + tau * tau)
            });
        }
    }
}

#[inline(always)]
fn fill(tau: &[f64], magnification: &mut [f64], excess: impl Fn(f64) -> f64) {
    for i in 0..tau.len().min(magnification.len()) {
        magnification[i] = 1.0 + excess(tau[i]);
    }
}
