//! Weighted least squares on one stamp, with a handful of columns.

use super::stamp::{Stamp, larger};
use crate::epsf::add_scaled;

/// The star, its sky, its position, and the neighbours that are fitted with it.
pub const MAX_COLUMNS: usize = 4 + super::neighbours::MAX_BLENDED;
/// Keeps two stars at one place solvable; their errors then say that they are blended.
const RIDGE: f64 = 2e-6;

pub type Amplitudes = [f32; MAX_COLUMNS];

pub struct Design {
    pub columns: [Stamp; MAX_COLUMNS],
    /// The inverse variance of a prior at 0 on each amplitude.
    priors: [f64; MAX_COLUMNS],
    pub count: usize,
    weighted: [Stamp; MAX_COLUMNS],
    pub covariance: [Amplitudes; MAX_COLUMNS],
    /// The inverse variance of the first amplitude, with only the first two columns.
    alone: f32,
}

impl Design {
    pub fn new() -> Self {
        Self {
            columns: [Stamp::ZERO; MAX_COLUMNS],
            priors: [0.0; MAX_COLUMNS],
            count: 0,
            alone: 0.0,
            weighted: [Stamp::ZERO; MAX_COLUMNS],
            covariance: [[0.0; MAX_COLUMNS]; MAX_COLUMNS],
        }
    }

    #[inline(always)]
    pub fn push(&mut self, column: Stamp, prior: f64) {
        (self.columns[self.count], self.priors[self.count]) = (column, prior);
        self.count += 1;
    }

    #[inline(always)]
    pub fn copy_columns(&mut self, other: &Self) {
        (self.count, self.priors) = (other.count, other.priors);
        self.columns[..other.count].copy_from_slice(&other.columns[..other.count]);
    }

    /// The error of the first amplitude over what it would be with only the first two columns.
    #[inline(always)]
    pub fn blending(&self) -> f32 {
        (self.covariance[0][0] * self.alone).sqrt()
    }

    /// Prepare to fit with these inverse variances.
    #[inline(always)]
    pub fn weigh(&mut self, weights: &Stamp) {
        let n = self.count;
        let mut matrix = [[0.0; MAX_COLUMNS]; MAX_COLUMNS];
        for a in 0..n {
            self.weighted[a] = &self.columns[a] * weights;
            for b in 0..=a {
                let product = f64::from(self.weighted[a].dot(&self.columns[b]));
                (matrix[a][b], matrix[b][a]) = (product, product);
            }
            matrix[a][a] += matrix[a][a] * RIDGE + self.priors[a] + 1e-30;
        }
        self.alone = (matrix[0][0] - matrix[0][1].powi(2) / matrix[1][1]) as f32;
        // Sweeping every pivot leaves the inverse in place.
        for pivot in 0..n {
            let scale = 1.0 / matrix[pivot][pivot];
            matrix[pivot][pivot] = 1.0;
            let mut line = matrix[pivot];
            for b in 0..MAX_COLUMNS {
                line[b] *= scale;
            }
            for a in 0..n {
                let factor = matrix[a][pivot];
                matrix[a][pivot] = 0.0;
                for b in 0..MAX_COLUMNS {
                    matrix[a][b] -= factor * line[b];
                }
            }
            matrix[pivot] = line;
        }
        for a in 0..n {
            for b in 0..MAX_COLUMNS {
                self.covariance[a][b] = matrix[a][b] as f32;
            }
        }
    }

    /// The best amplitudes. `pulls` is added to the data's pull on each, to move a prior from 0.
    #[inline(always)]
    pub fn solve_with(&self, data: &Stamp, pulls: &Amplitudes) -> Amplitudes {
        let mut amplitudes = [0.0; MAX_COLUMNS];
        for column in 0..self.count {
            let pull = self.weighted[column].dot(data) + pulls[column];
            add_scaled(&mut amplitudes, pull, &self.covariance[column]);
        }
        amplitudes
    }

    #[inline(always)]
    pub fn solve(&self, data: &Stamp) -> Amplitudes {
        self.solve_with(data, &[0.0; MAX_COLUMNS])
    }

    /// `data` less the columns times `amplitudes`.
    #[inline(always)]
    pub fn residuals(&self, data: &Stamp, amplitudes: &Amplitudes) -> Stamp {
        let mut left = *data;
        for column in 0..self.count {
            add_scaled(&mut left, -amplitudes[column], &self.columns[column]);
        }
        left
    }

    #[inline(always)]
    fn mix(&self, row: usize) -> Stamp {
        let mut total = Stamp::ZERO;
        for column in 0..self.count {
            add_scaled(
                &mut total,
                self.covariance[row][column],
                &self.weighted[column],
            );
        }
        total
    }

    /// What each pixel adds to the first amplitude.
    #[inline(always)]
    pub fn filter(&self) -> Stamp {
        self.mix(0)
    }

    /// The share of each pixel's variance that is left in its residual.
    ///
    /// The fit takes up half of a hit on a star's peak, so plain residuals would hide it.
    #[inline(always)]
    pub fn freedom(&self) -> Stamp {
        let mut left = Stamp::from_fn(|_| 1.0);
        for (row, column) in self.columns[..self.count].iter().enumerate() {
            let filter = self.mix(row);
            left = Stamp::from_fn(|at| left[at] - filter[at] * column[at]);
        }
        Stamp::from_fn(|at| larger(left[at], 0.02))
    }
}
