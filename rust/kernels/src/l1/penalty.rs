//! Quadratic penalties on the coefficients.

/// The quadratic form `½ xᵀPx`.
#[derive(Clone, Debug, Default)]
pub struct Penalty {
    /// (row, column, value) of P, in both triangles; repeated places add up.
    pub(super) entries: Vec<(usize, usize, f64)>,
}

impl Penalty {
    /// `xᵀQx`, from the (row, column, value) of a positive semi-definite Q.
    pub fn quadratic(matrix: impl Iterator<Item = (usize, usize, f64)>) -> Self {
        let filled = matrix.filter(|entry| entry.2 != 0.0);
        let entries = filled.flat_map(|(i, j, value)| [(i, j, value), (j, i, value)]);
        Self {
            entries: entries.collect(),
        }
    }

    /// Add `strength × (Σ factor × x[unknown])²`, for `terms` of (unknown, factor).
    pub fn add_square(&mut self, terms: &[(usize, f64)], strength: f64) {
        for &(row, a) in terms {
            let products = terms
                .iter()
                .map(|&(at, b)| (row, at, 2.0 * strength * a * b));
            self.entries.extend(products);
        }
    }

    /// Squared second differences along both axes of a grid, times `strength(row, column)`.
    pub fn curvature(rows: usize, columns: usize, strength: impl Fn(usize, usize) -> f64) -> Self {
        let mut penalty = Self::default();
        for (j, i) in (0..rows).flat_map(|j| (0..columns).map(move |i| (j, i))) {
            let at = j * columns + i;
            for (place, size, step) in [(i, columns, 1), (j, rows, columns)] {
                if place > 0 && place + 1 < size {
                    let terms = [(at - step, 1.0), (at, -2.0), (at + step, 1.0)];
                    penalty.add_square(&terms, strength(j, i));
                }
            }
        }
        penalty
    }

    pub fn value(&self, x: &[f64]) -> f64 {
        let terms = self.entries.iter().map(|&(i, j, p)| x[i] * p * x[j]);
        0.5 * terms.sum::<f64>()
    }
}
