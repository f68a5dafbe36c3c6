//! Cubic B-splines on evenly spaced knots.

use crate::{Result, require};

/// The four B-splines that are not zero at a fraction `t` of the way between two knots.
///
/// They are centred at −1, 0, 1 and 2 in units of `t`, and their sum is 1.
#[inline]
pub fn cubic(t: f64) -> [f64; 4] {
    let s = 1.0 - t;
    let outer = |t: f64| t * t * t / 6.0;
    let inner = |t: f64| 2.0 / 3.0 - t * t * (1.0 - 0.5 * t);
    [outer(s), inner(t), inner(s), outer(t)]
}

/// A cubic spline's range and its number of coefficients; with four it is one cubic polynomial.
#[derive(Clone, Copy, Debug)]
pub struct Axis {
    low: f64,
    knots_per_unit: f64,
    intervals: usize,
}

impl Axis {
    pub fn new(low: f64, high: f64, size: usize) -> Result<Self> {
        require(size >= 4, "a cubic spline needs at least 4 coefficients")?;
        require(
            low < high && (high - low).is_finite(),
            "a spline's range must be finite and not empty",
        )?;
        let intervals = size - 3;
        Ok(Self {
            low,
            knots_per_unit: intervals as f64 / (high - low),
            intervals,
        })
    }

    /// The first of the four coefficients that act at `x`, and their weights.
    ///
    /// Outside its range the spline keeps the value at the nearer end.
    #[inline]
    pub fn basis(&self, x: f64) -> (usize, [f64; 4]) {
        let place = ((x - self.low) * self.knots_per_unit).clamp(0.0, self.intervals as f64);
        let first = (place as usize).min(self.intervals - 1);
        (first, cubic(place - first as f64))
    }
}
