//! The weighted normal equations `(AᵀDA + P) Δx = Aᵀf − Px`, with the groups' offsets eliminated.

use multiversion::multiversion;
use rayon::prelude::*;

use super::band::Band;
use super::lanes::add_scaled;
use super::problem::{MAX_SUPPORT, Problem, Row};
use crate::{Result, require};

const MAX_PAIRS: usize = MAX_SUPPORT * (MAX_SUPPORT + 1) / 2;
/// 1 GiB of matrix.
const MAX_ENTRIES: usize = 1 << 27;

/// What stays the same from one factorisation to the next.
pub struct Layout<'a, const H: usize, const W: usize> {
    problem: &'a Problem<'a, H, W>,
    /// The rows at each corner: they touch the same unknowns, so they are summed in cache.
    by_corner: Vec<Vec<u32>>,
    width: usize,
}

/// The factored equations for one set of row weights D.
pub struct Normal<'a, const H: usize, const W: usize> {
    problem: &'a Problem<'a, H, W>,
    weights: &'a [f64],
    /// One over each group's total weight, or 0.
    inverse_totals: Vec<f64>,
    factor: Band,
}

impl<'a, const H: usize, const W: usize> Layout<'a, H, W> {
    pub fn new(problem: &'a Problem<'a, H, W>) -> Result<Self> {
        let spans = problem.penalty.entries.iter().map(|e| e.0.abs_diff(e.1));
        let width = match problem.groups {
            [] => spans.fold(problem.reach(), usize::max) + 1,
            _ => problem.n_unknowns,
        };
        require(
            width.saturating_mul(problem.n_unknowns) <= MAX_ENTRIES
                && u32::try_from(problem.rows.len()).is_ok(),
            "the L1 fit is too large: at most 2^32 rows and 1 GiB of normal equations",
        )?;
        let mut by_corner = vec![Vec::new(); problem.n_unknowns];
        for (index, row) in problem.rows.iter().enumerate() {
            by_corner[row.corner].push(index as u32);
        }
        Ok(Self {
            problem,
            by_corner,
            width,
        })
    }

    /// A value for each row, in order of the rows' corners.
    pub fn sorted<T: Copy>(&self, values: &[T]) -> Vec<T> {
        let mut sorted = Vec::with_capacity(values.len());
        sorted.extend((self.by_corner.iter().flatten()).map(|&at| values[at as usize]));
        sorted
    }

    pub fn factor(&self, weights: &'a [f64]) -> Normal<'a, H, W> {
        let problem = self.problem;
        let mut band = Band::zeros(problem.n_unknowns, self.width);
        let sums: Vec<_> = (self.by_corner.par_iter().enumerate())
            .filter(|(_, members)| !members.is_empty())
            .map(|(corner, members)| (corner, moments(problem.rows, weights, members)))
            .collect();
        for (corner, moments) in &sums {
            self.spread(*corner, moments, &mut band);
        }
        for &(i, j, value) in problem.penalty.entries.iter().filter(|e| e.0 <= e.1) {
            band.row_mut(i)[j - i] += value;
        }
        let scales = band.diagonal();
        let inverse_totals = eliminate_offsets(problem, weights, &mut band);
        band.factor(&scales);
        Normal {
            problem,
            weights,
            inverse_totals,
            factor: band,
        }
    }

    fn spread(&self, corner: usize, moments: &[f64], band: &mut Band) {
        let pair = |a: usize, b: usize| a.max(b) * (a.max(b) + 1) / 2 + a.min(b);
        let stride = self.problem.stride;
        for (j, i) in (0..H).flat_map(|j| (0..W).map(move |i| (j, i))) {
            let row = band.row_mut(corner + j * stride + i);
            for l in j..H {
                let line = &moments[pair(j, l) * (W * (W + 1) / 2)..];
                for k in if l == j { i } else { 0 }..W {
                    row[(l - j) * stride + k - i] += line[pair(i, k)];
                }
            }
        }
    }
}

/// The products `values[a] × values[b]` for b ≤ a.
#[inline(always)]
fn pairs<const N: usize>(values: &[f64; N], factor: f64) -> [f64; MAX_PAIRS] {
    let mut products = [0.0; MAX_PAIRS];
    for a in 0..N {
        for b in 0..N {
            if b <= a {
                products[a * (a + 1) / 2 + b] = factor * values[a] * values[b];
            }
        }
    }
    products
}

/// A tensor product's outer product is symmetric along each axis, which saves two thirds.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2+fma"))]
fn moments<const H: usize, const W: usize>(
    rows: &[Row<H, W>],
    weights: &[f64],
    members: &[u32],
) -> Vec<f64> {
    let (n_down, n_across) = (H * (H + 1) / 2, W * (W + 1) / 2);
    let padded = n_across.next_multiple_of(4);
    let mut sums = [[0.0; MAX_PAIRS]; MAX_PAIRS];
    for &at in members {
        let row = &rows[at as usize];
        let (down, across) = (
            pairs(&row.down, weights[at as usize]),
            pairs(&row.across, 1.0),
        );
        for pair in 0..n_down {
            add_scaled(&mut sums[pair], &across[..padded], down[pair]);
        }
    }
    let lines = sums[..n_down].iter().flat_map(|line| &line[..n_across]);
    lines.copied().collect()
}

/// Take each group's Schur complement, over only the runs of unknowns that it touches.
#[multiversion(targets("x86_64+avx2+fma"))]
fn eliminate_offsets<const H: usize, const W: usize>(
    problem: &Problem<H, W>,
    weights: &[f64],
    band: &mut Band,
) -> Vec<f64> {
    let mut coupling = vec![0.0; problem.n_unknowns];
    let mut inverse_totals = Vec::new();
    for group in problem.group_ranges() {
        let (mut total, mut first, mut end) = (0.0, problem.n_unknowns, 0);
        for (row, &weight) in problem.rows[group.clone()].iter().zip(&weights[group]) {
            row.add_to(&mut coupling, problem.stride, weight);
            total += weight;
            first = first.min(row.corner);
            end = end.max(row.corner + problem.reach() + 1);
        }
        let inverse = if total > 0.0 { 1.0 / total } else { 0.0 };
        for i in first..end {
            let factor = coupling[i] * inverse;
            if factor != 0.0 {
                add_scaled(band.row_mut(i), &coupling[i..end], -factor);
            }
        }
        coupling[first.min(end)..end].fill(0.0);
        inverse_totals.push(inverse);
    }
    inverse_totals
}

impl<const H: usize, const W: usize> Normal<'_, H, W> {
    /// The step from `x` (coefficients, then offsets) for the rows' `forces` f.
    ///
    /// `forces` is overwritten by the change of each row's value.
    pub fn step(&self, x: &[f64], forces: &mut [f64]) -> Vec<f64> {
        let (problem, weights) = (self.problem, self.weights);
        let mut offsets = Vec::with_capacity(self.inverse_totals.len());
        for (group, inverse) in problem.group_ranges().zip(&self.inverse_totals) {
            let offset = forces[group.clone()].iter().sum::<f64>() * inverse;
            group.for_each(|i| forces[i] -= weights[i] * offset);
            offsets.push(offset);
        }
        let mut step = problem.combine(forces);
        for &(i, j, value) in &problem.penalty.entries {
            step[i] -= value * x[j];
        }
        self.factor.solve(&mut step);
        problem.evaluate(&step, forces);
        for (number, group) in problem.group_ranges().enumerate() {
            let taken: f64 = group.clone().map(|i| weights[i] * forces[i]).sum();
            let offset = offsets[number] - taken * self.inverse_totals[number];
            group.for_each(|i| forces[i] += offset);
            step.push(offset);
        }
        step
    }
}
