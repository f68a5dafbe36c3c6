//! Mehrotra's primal–dual interior-point method.
//!
//! A weighted residual is split as `above − below`, both positive, and has a dual variable in
//! (−1, 1) that ends as its sign. Each iteration is one weighted least-squares factorisation. Some
//! ten reach the minimum, where reweighted least squares creeps for hundreds.

use super::Problem;
use super::normal::{Layout, Normal};
use crate::{Error, Result, require};

/// The share of the way to the nearest bound that a step goes.
const STEP_BACK: f64 = 0.99;
/// The first barrier parameter, over the mean absolute residual.
const FIRST_BARRIER: f64 = 0.5;

#[derive(Clone, Copy, Debug)]
pub struct Options {
    pub max_iterations: usize,
    /// How far above its minimum the objective may stay, as a fraction.
    pub tolerance: f64,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            max_iterations: 100,
            tolerance: 1e-6,
        }
    }
}

#[derive(Clone, Debug)]
pub struct Solution {
    pub coefficients: Vec<f64>,
    /// One for each group.
    pub offsets: Vec<f64>,
    /// The weighted absolute residuals plus the penalty.
    pub objective: f64,
    pub iterations: usize,
    /// False if `max_iterations` ended the fit; the result is then the best point met.
    pub converged: bool,
}

/// Minimise from the coefficients `start`, or from the least-squares fit.
///
/// A coefficient that neither the rows nor the penalty determine keeps its start, or 0.
pub fn solve<const H: usize, const W: usize>(
    problem: &Problem<H, W>,
    start: Option<&[f64]>,
    options: Options,
) -> Result<Solution> {
    problem.check()?;
    require(
        start.is_none_or(|x| x.len() == problem.n_unknowns && x.iter().all(|v| v.is_finite())),
        "the start needs one finite value for each unknown",
    )?;
    let layout = Layout::new(problem)?;
    let mut state = State::new(problem, &layout, start);
    let mut best = (state.objective(problem), state.x.clone());
    // An exact fit has no relative accuracy; this is the rounding error of its residuals.
    let floor = 1e-13 * weighted(problem, problem.values).map(f64::abs).sum::<f64>();
    let (mut iterations, mut converged) = (0, best.0 <= floor);
    let mut work = Work::new(problem.rows.len());
    while !converged && iterations < options.max_iterations {
        let uncertainty = state.advance(problem, &layout, &mut work);
        iterations += 1;
        let objective = state.objective(problem);
        if !objective.is_finite() {
            break;
        }
        converged = uncertainty <= options.tolerance * objective + floor;
        if objective < best.0 {
            best = (objective, state.x.clone());
        }
    }
    let (objective, mut coefficients) = best;
    if !objective.is_finite() {
        return Err(Error::Numerical("the L1 fit overflowed".to_owned()));
    }
    let offsets = coefficients.split_off(problem.n_unknowns);
    Ok(Solution {
        coefficients,
        offsets,
        objective,
        iterations,
        converged,
    })
}

fn weighted<const H: usize, const W: usize>(
    problem: &Problem<H, W>,
    values: &[f64],
) -> impl Iterator<Item = f64> {
    let product = |(&w, value): (&f64, &f64)| if w > 0.0 { w * value } else { 0.0 };
    problem.weights.iter().zip(values).map(product)
}

/// One row's variables, or their changes.
#[derive(Clone, Copy, Default)]
struct Point {
    above: f64,
    below: f64,
    dual: f64,
}

impl Point {
    /// The point of the central path that has this residual.
    fn centred(residual: f64, barrier: f64) -> Self {
        let sum = barrier + (barrier * barrier + residual * residual).sqrt();
        let dual = (residual / sum).clamp(-0.999, 0.999);
        let smaller = barrier / (1.0 + dual.abs());
        Self {
            above: smaller + residual.max(0.0),
            below: smaller + (-residual).max(0.0),
            dual,
        }
    }

    fn moved(&self, change: &Self, (primal, dual): (f64, f64)) -> Self {
        Self {
            above: self.above + primal * change.above,
            below: self.below + primal * change.below,
            dual: self.dual + dual * change.dual,
        }
    }

    fn gap(&self) -> f64 {
        self.above * (1.0 - self.dual) + self.below * (1.0 + self.dual)
    }
}

struct State {
    /// Coefficients, then offsets.
    x: Vec<f64>,
    points: Vec<Point>,
}

/// Arrays with an element for each row, kept between iterations.
struct Work {
    stiffness: Vec<f64>,
    weights: Vec<f64>,
    forces: Vec<f64>,
    changes: Vec<Point>,
}

impl Work {
    fn new(n: usize) -> Self {
        Self {
            stiffness: vec![0.0; n],
            weights: vec![0.0; n],
            forces: vec![0.0; n],
            changes: vec![Point::default(); n],
        }
    }
}

impl State {
    fn new<const H: usize, const W: usize>(
        problem: &Problem<H, W>,
        layout: &Layout<H, W>,
        start: Option<&[f64]>,
    ) -> Self {
        let mut x = start.map_or_else(|| vec![0.0; problem.n_unknowns], <[f64]>::to_vec);
        let mut left = vec![0.0; problem.rows.len()];
        problem.evaluate(&x, &mut left);
        (left.iter_mut().zip(problem.values)).for_each(|(left, value)| *left = value - *left);
        let squares: Vec<f64> = problem.weights.iter().map(|w| w * w).collect();
        let pull = |(r, w): (f64, &f64)| r * w;
        let mut forces: Vec<f64> =
            (weighted(problem, &left).zip(problem.weights).map(pull)).collect();
        if start.is_none() {
            x = layout.factor(&squares).step(&x, &mut forces);
            (left.iter_mut().zip(&forces)).for_each(|(left, change)| *left -= change);
        } else {
            for group in problem.group_ranges() {
                let total = squares[group.clone()].iter().sum::<f64>();
                let offset =
                    forces[group.clone()].iter().sum::<f64>() / total.max(f64::MIN_POSITIVE);
                left[group].iter_mut().for_each(|left| *left -= offset);
                x.push(offset);
            }
        }
        let total = weighted(problem, &left).map(f64::abs).sum::<f64>() + problem.penalty.value(&x);
        let barrier = (FIRST_BARRIER * total / left.len().max(1) as f64).max(1e-100);
        let points = weighted(problem, &left).map(|residual| Point::centred(residual, barrier));
        Self {
            points: points.collect(),
            x,
        }
    }

    fn objective<const H: usize, const W: usize>(&self, problem: &Problem<H, W>) -> f64 {
        let residuals = self.points.iter().map(|p| (p.above - p.below).abs());
        residuals.sum::<f64>() + problem.penalty.value(&self.x)
    }

    /// Take one step, and return how far the objective may still be from its minimum.
    fn advance<const H: usize, const W: usize>(
        &mut self,
        problem: &Problem<H, W>,
        layout: &Layout<H, W>,
        work: &mut Work,
    ) -> f64 {
        for (i, p) in self.points.iter().enumerate() {
            let (up, down) = (1.0 - p.dual, 1.0 + p.dual);
            work.stiffness[i] = up * down / (p.above * down + p.below * up);
            work.weights[i] = work.stiffness[i] * problem.weights[i].powi(2);
        }
        let normal = layout.factor(&work.weights);
        let newton = Newton {
            state: self,
            normal: &normal,
            weights: problem.weights,
            stiffness: &work.stiffness,
        };
        work.changes.fill(Point::default());
        let (_, lengths) = newton.direction(0.0, &mut work.forces, &mut work.changes);
        let gap = self.gap_after(&work.changes, (0.0, 0.0));
        let shrinkage = (self.gap_after(&work.changes, lengths) / gap).powi(2);
        let barrier = shrinkage.min(1.0) * gap / (2 * self.points.len()) as f64;
        let (step, lengths) = newton.direction(barrier, &mut work.forces, &mut work.changes);

        let before = self.objective(problem);
        (self.x.iter_mut().zip(&step)).for_each(|(x, step)| *x += lengths.0 * step);
        let mut gap = 0.0;
        for (point, change) in self.points.iter_mut().zip(&work.changes) {
            *point = point.moved(change, lengths);
            gap += point.gap();
        }
        // The gap is a bound only once the dual is feasible; until then the objective still moves.
        gap.max((before - self.objective(problem)).abs() / lengths.0)
    }

    fn gap_after(&self, changes: &[Point], lengths: (f64, f64)) -> f64 {
        let pairs = self.points.iter().zip(changes);
        pairs
            .map(|(p, change)| p.moved(change, lengths).gap())
            .sum()
    }
}

/// The linearised conditions for a minimum, at one state.
struct Newton<'a, const H: usize, const W: usize> {
    state: &'a State,
    normal: &'a Normal<'a, H, W>,
    weights: &'a [f64],
    stiffness: &'a [f64],
}

impl<const H: usize, const W: usize> Newton<'_, H, W> {
    /// The step of x toward the central path at `barrier`, and the primal and dual step lengths.
    ///
    /// `changes` holds the predicted changes, for the second-order terms, and gets the new ones.
    fn direction(
        &self,
        barrier: f64,
        forces: &mut [f64],
        changes: &mut [Point],
    ) -> (Vec<f64>, (f64, f64)) {
        let n = forces.len();
        let (points, changes) = (&self.state.points[..n], &mut changes[..n]);
        let (weights, stiffness) = (&self.weights[..n], &self.stiffness[..n]);
        for i in 0..n {
            let (p, c) = (points[i], changes[i]);
            let above = (barrier + c.above * c.dual) / (1.0 - p.dual) - p.above;
            let below = (barrier - c.below * c.dual) / (1.0 + p.dual) - p.below;
            let dual = stiffness[i] * (below - above);
            changes[i] = Point { above, below, dual };
            forces[i] = weights[i] * (p.dual + dual);
        }
        let step = self.normal.step(&self.state.x, forces);
        let (mut primal_rate, mut dual_rate) = (STEP_BACK, STEP_BACK);
        for i in 0..n {
            let (p, c) = (points[i], &mut changes[i]);
            c.dual -= stiffness[i] * weights[i] * forces[i];
            let (up, down) = (c.dual / (1.0 - p.dual), -c.dual / (1.0 + p.dual));
            c.above += p.above * up;
            c.below += p.below * down;
            primal_rate = primal_rate.max((-c.above / p.above).max(-c.below / p.below));
            dual_rate = dual_rate.max(up.max(down));
        }
        (step, (STEP_BACK / primal_rate, STEP_BACK / dual_rate))
    }
}
