//! The interior-point method's variables for each row, and the passes over them.
//!
//! A weighted residual is split as `above − below`, both positive, and has a dual variable in
//! (−1, 1) that ends as its sign. On the central path `above (1 − dual)` and `below (1 + dual)`
//! both equal the barrier. The rows are padded to whole lanes with rows of weight 0.

use multiversion::multiversion;

use super::lanes::{Lanes, WIDTH};

const ONE: Lanes = Lanes::ONE;
/// The share of the way to the nearest bound that a step goes.
const STEP_BACK: f64 = 0.99;

#[derive(Clone, Copy, Default)]
struct Point {
    above: Lanes,
    below: Lanes,
    dual: Lanes,
}

impl Point {
    #[inline(always)]
    fn moved(&self, change: &Self, lengths: Lengths) -> Self {
        Self {
            above: self.above + Lanes::all(lengths.primal) * change.above,
            below: self.below + Lanes::all(lengths.primal) * change.below,
            dual: self.dual + Lanes::all(lengths.dual) * change.dual,
        }
    }

    #[inline(always)]
    fn gap(&self) -> Lanes {
        self.above * (ONE - self.dual) + self.below * (ONE + self.dual)
    }
}

#[derive(Clone, Copy, Default)]
struct Rows {
    at: Point,
    change: Point,
    weight: Lanes,
    /// How far the dual moves for a unit change of the residual.
    stiffness: Lanes,
}

/// The shares of the Newton step that are taken.
#[derive(Clone, Copy, Default)]
pub struct Lengths {
    pub primal: f64,
    dual: f64,
}

pub struct Points(Vec<Rows>);

impl Points {
    /// The points of the central path that have these weighted residuals.
    pub fn centred(residuals: impl Iterator<Item = f64>, weights: &[f64], barrier: f64) -> Self {
        let mut rows = vec![Rows::default(); weights.len().div_ceil(WIDTH)];
        let mut given = residuals.zip(weights);
        for (row, lane) in (0..rows.len() * WIDTH).map(|n| (n / WIDTH, n % WIDTH)) {
            let (residual, &weight) = given.next().unwrap_or((0.0, &0.0));
            let sum = barrier + (barrier * barrier + residual * residual).sqrt();
            let dual = (residual / sum).clamp(-0.999, 0.999);
            let (smaller, row) = (barrier / (1.0 + dual.abs()), &mut rows[row]);
            row.at.above.0[lane] = smaller + residual.max(0.0);
            row.at.below.0[lane] = smaller + (-residual).max(0.0);
            row.at.dual.0[lane] = dual;
            row.weight.0[lane] = weight;
        }
        Self(rows)
    }

    /// With the padding.
    pub fn count(&self) -> usize {
        self.0.len() * WIDTH
    }

    /// Begin an iteration: write each row's least-squares weight, and return the duality gap.
    pub fn linearise(&mut self, weights: &mut [f64]) -> f64 {
        linearise(&mut self.0, weights.as_chunks_mut().0)
    }

    /// Write the forces that pull toward `barrier`, allowing for the changes last predicted.
    pub fn aim(&mut self, barrier: f64, forces: &mut [f64]) {
        aim(&mut self.0, barrier, forces.as_chunks_mut().0);
    }

    /// Complete the changes from those of the rows' values, and find how far they can be taken.
    pub fn follow(&mut self, shifts: &[f64]) -> Lengths {
        follow(&mut self.0, shifts.as_chunks().0)
    }

    pub fn gap_after(&self, lengths: Lengths) -> f64 {
        gap_after(&self.0, lengths)
    }

    /// Take the step, and return the duality gap and the sum of absolute residuals.
    pub fn advance(&mut self, lengths: Lengths) -> (f64, f64) {
        advance(&mut self.0, lengths)
    }
}

#[multiversion(targets("x86_64+avx512f", "x86_64+avx2+fma"))]
fn linearise(rows: &mut [Rows], weights: &mut [[f64; WIDTH]]) -> f64 {
    let mut gap = Lanes::default();
    for (row, weight) in rows.iter_mut().zip(weights) {
        let (up, down) = (ONE - row.at.dual, ONE + row.at.dual);
        row.stiffness = up * down / (row.at.above * down + row.at.below * up);
        row.change = Point::default();
        *weight = (row.stiffness * row.weight * row.weight).0;
        gap = gap + row.at.gap();
    }
    gap.sum()
}

#[multiversion(targets("x86_64+avx512f", "x86_64+avx2+fma"))]
fn aim(rows: &mut [Rows], barrier: f64, forces: &mut [[f64; WIDTH]]) {
    let barrier = Lanes::all(barrier);
    for (row, force) in rows.iter_mut().zip(forces) {
        let (at, last) = (row.at, row.change);
        let above = (barrier + last.above * last.dual) / (ONE - at.dual) - at.above;
        let below = (barrier - last.below * last.dual) / (ONE + at.dual) - at.below;
        let dual = row.stiffness * (below - above);
        row.change = Point { above, below, dual };
        *force = (row.weight * (at.dual + dual)).0;
    }
}

#[multiversion(targets("x86_64+avx512f", "x86_64+avx2+fma"))]
fn follow(rows: &mut [Rows], shifts: &[[f64; WIDTH]]) -> Lengths {
    let (mut primal_rate, mut dual_rate) = (Lanes::all(STEP_BACK), Lanes::all(STEP_BACK));
    let minus_one = Lanes::all(-1.0);
    for (row, &shift) in rows.iter_mut().zip(shifts) {
        let at = row.at;
        let dual = row.change.dual - row.stiffness * row.weight * Lanes(shift);
        let (up, down) = (dual / (ONE - at.dual), dual / (minus_one - at.dual));
        let above = row.change.above + at.above * up;
        let below = row.change.below + at.below * down;
        row.change = Point { above, below, dual };
        primal_rate =
            primal_rate.max((minus_one * above / at.above).max(minus_one * below / at.below));
        dual_rate = dual_rate.max(up.max(down));
    }
    Lengths {
        primal: STEP_BACK / primal_rate.largest(),
        dual: STEP_BACK / dual_rate.largest(),
    }
}

#[multiversion(targets("x86_64+avx512f", "x86_64+avx2+fma"))]
fn gap_after(rows: &[Rows], lengths: Lengths) -> f64 {
    let mut gap = Lanes::default();
    for row in rows {
        gap = gap + row.at.moved(&row.change, lengths).gap();
    }
    gap.sum()
}

#[multiversion(targets("x86_64+avx512f", "x86_64+avx2+fma"))]
fn advance(rows: &mut [Rows], lengths: Lengths) -> (f64, f64) {
    let (mut gap, mut residuals) = (Lanes::default(), Lanes::default());
    for row in rows {
        row.at = row.at.moved(&row.change, lengths);
        gap = gap + row.at.gap();
        residuals = residuals + (row.at.above - row.at.below).abs();
    }
    (gap.sum(), residuals.sum())
}
