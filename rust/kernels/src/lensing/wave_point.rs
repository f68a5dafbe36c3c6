//! A point source at one wavelength: A = πw / (1 − e^(−πw)) |F|², with F = ₁F₁(iν; 1; iνz),
//! ν = w/2 and z = u².
//!
//! Near the lens F is its power series. Farther out it is the sum of two images, each a WKB series
//! whose error depends only on the phase between the images, and so is small for every w.
//!
//! Kummer's equation gives d/dz (z|F|² + |z F′/ν|²) = |F|², so the flux inside a circle about the
//! lens needs no integral.

use std::array::from_fn;
use std::f64::consts::PI;
use std::sync::LazyLock;

use num_complex::Complex64 as Complex;

/// The phase at which the rounding error of the power series meets the error of the WKB series.
const SERIES_PHASE: f64 = 21.0;
const ORDERS: usize = 7;

/// The effect of the lens at a distance r.
#[derive(Clone, Copy, Default)]
pub struct Ring {
    /// A − 1 there.
    pub excess: f64,
    /// The integral of A − 1 over z = r², from 0. It tends to 2 for every w.
    pub enclosed: f64,
}

/// A point lens at one `w`.
pub struct WaveLens {
    nu: f64,
    /// A at the centre.
    peak: f64,
    /// The phase between the images, less w times their delay.
    phase_offset: f64,
}

impl WaveLens {
    pub fn new(w: f64) -> Self {
        let nu = 0.5 * w;
        Self {
            nu,
            peak: -PI * w / (-PI * w).exp_m1(),
            phase_offset: w * (nu.ln() - 1.0) - 2.0 * gamma_argument(nu),
        }
    }

    pub fn w(&self) -> f64 {
        2.0 * self.nu
    }

    pub fn at(&self, r: f64) -> Ring {
        let phase = self.w() * delay(r);
        if phase < SERIES_PHASE {
            self.by_series(r * r)
        } else {
            self.by_images(r, phase)
        }
    }

    fn by_series(&self, z: f64) -> Ring {
        let (nu, x) = (self.nu, self.nu * z);
        // F − 1 and z F′/ν
        let (mut rest, mut slope) = (Complex::ZERO, Complex::ZERO);
        let mut term = Complex::new(-x, 0.0);
        let negligible = 1e-30 * x * x;
        for n in 1..200 {
            let n = f64::from(n);
            rest += nu * term;
            slope += n * term;
            if term.norm_sqr() <= negligible {
                break;
            }
            term *= Complex::new(-nu, n) * (x / (n + 1.0).powi(2));
        }
        let excess = self.peak - 1.0 + self.peak * (2.0 * rest.re + rest.norm_sqr());
        Ring {
            excess,
            enclosed: z * excess + self.peak * slope.norm_sqr(),
        }
    }

    fn by_images(&self, r: f64, phase: f64) -> Ring {
        let root = (r * r + 4.0).sqrt();
        let (t, one_less_t) = (r / root, 4.0 / (root * (root + r)));
        let small = one_less_t / (t * self.nu);
        let [(c, d), (c_second, d_second)] = IMAGES.each_ref().map(|image| image.sums(t, small));
        let i = Complex::I;
        // Both images' amplitudes are in units of the main one's in geometric optics.
        let second = Complex::from_polar(one_less_t / (1.0 + t), phase + self.phase_offset);
        let rest = c + second * (1.0 + c_second);
        let slope_main = -2.0 * t / (1.0 + t) * i * (1.0 + c) + d / self.nu;
        let slope_second = 2.0 * t / one_less_t * i * (1.0 + c_second) + d_second / self.nu;
        let main_excess = one_less_t * one_less_t / (4.0 * t);
        let excess = main_excess + (1.0 + main_excess) * (2.0 * rest.re + rest.norm_sqr());
        let flow = (1.0 + main_excess) * (slope_main + second * slope_second).norm_sqr();
        Ring {
            excess,
            enclosed: r * r * excess + flow,
        }
    }
}

/// The delay between the two images of a point at distance `r`; times w, it is their phase.
pub fn delay(r: f64) -> f64 {
    0.5 * r * (r * r + 4.0).sqrt() + 2.0 * (0.5 * r).asinh()
}

/// How far past `r` the phase has grown by `phase`, or by up to 30% less.
pub fn distance_for_phase(r: f64, phase: f64, w: f64) -> f64 {
    let (rate, area) = (r + 2.0, 2.0 * phase / w);
    area / (rate + (rate * rate + area).sqrt())
}

/// arg Γ(1 + iν), by Stirling's series ten steps along.
fn gamma_argument(nu: f64) -> f64 {
    let z = Complex::new(11.0, nu);
    let inverse = z.inv();
    let tail = inverse / 12.0 - inverse.powi(3) / 360.0 + inverse.powi(5) / 1260.0;
    let steps: Complex = (1..=10).map(|k| Complex::new(f64::from(k), nu).ln()).sum();
    ((z - 0.5) * z.ln() - z + tail - steps).im
}

/// The main image and the second one.
static IMAGES: LazyLock<[Image; 2]> = LazyLock::new(|| [Image::new(1.0), Image::new(-1.0)]);

/// Coefficients of t^(i − ORDERS).
type Laurent = [f64; 4 * ORDERS + 3];

/// An image's amplitude over its geometric one, Σ cₖ(t) / (iν)ᵏ, where t = u/√(u² + 4).
///
/// With L = ½t(1 − t²) d/dt − ¼(1 ∓ t)², Kummer's equation gives c′ₖ₊₁ = ±L²cₖ / 2t², with
/// cₖ(1) = 0; the derivative of F needs dₖ = L cₖ too. Each is ((1 − t)/t)ᵏ times a polynomial,
/// and the polynomial is what is kept, because far away the sum would cancel.
struct Image {
    orders: [(Vec<f64>, Vec<f64>); ORDERS],
}

impl Image {
    fn new(sign: f64) -> Self {
        let power = |i: usize| i as f64 - ORDERS as f64;
        let apply = |c: &Laurent| -> Laurent {
            let back = |i: usize, by: usize| i.checked_sub(by).map_or(0.0, |j| c[j]);
            let half = |i: usize| 0.5 * power(i) - 0.25;
            from_fn(|i| half(i) * c[i] + 0.5 * sign * back(i, 1) - (half(i) - 0.5) * back(i, 2))
        };
        let mut c: Laurent = from_fn(|i| f64::from(i == ORDERS));
        let orders = from_fn(|k| {
            let d = apply(&c);
            let order = (
                factored(&c[ORDERS - k..=ORDERS + 3 * k], k),
                factored(&d[ORDERS - k..=ORDERS + 3 * k + 2], k),
            );
            let twice = apply(&d);
            let integral = |i: usize| twice.get(i + 1).map_or(0.0, |x| 0.5 * sign * x / power(i));
            c = from_fn(|i| if i == ORDERS { 0.0 } else { integral(i) });
            c[ORDERS] = -c.iter().sum::<f64>();
            order
        });
        Self { orders }
    }

    /// Σ cₖ/(iν)ᵏ from k = 1, and Σ dₖ/(iν)ᵏ from k = 0, given `small` = (1 − t)/(νt).
    fn sums(&self, t: f64, small: f64) -> (Complex, Complex) {
        let horner = |p: &[f64]| p.iter().rev().fold(0.0, |sum, x| sum * t + x);
        let step = |sum: Complex| Complex::new(sum.im * small, -sum.re * small);
        let (mut c, mut d) = (Complex::ZERO, Complex::ZERO);
        for (c_k, d_k) in self.orders[1..].iter().rev() {
            (c, d) = (step(c + horner(c_k)), step(d + horner(d_k)));
        }
        (c, d + horner(&self.orders[0].1))
    }
}

/// A polynomial, constant first, divided by (1 − t)ᵏ.
fn factored(polynomial: &[f64], k: usize) -> Vec<f64> {
    let mut quotient = polynomial.to_vec();
    for _ in 0..k {
        quotient.pop();
        for i in 1..quotient.len() {
            quotient[i] += quotient[i - 1];
        }
    }
    quotient
}
