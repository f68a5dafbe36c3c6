//! Cholesky's method for a symmetric band matrix that may be singular.

use multiversion::multiversion;

use super::lanes::add_scaled;

/// A pivot this small, relative to its unknown's scale, is rounding error.
const NEGLIGIBLE: f64 = 1e-13;

/// The upper triangle: row `i` holds the columns from `i` to `i + width − 1`.
pub struct Band {
    size: usize,
    width: usize,
    values: Vec<f64>,
}

impl Band {
    pub fn zeros(size: usize, width: usize) -> Self {
        let values = vec![0.0; size * width];
        Self {
            size,
            width,
            values,
        }
    }

    /// Row `i`, from the diagonal on.
    #[inline(always)]
    pub fn row_mut(&mut self, i: usize) -> &mut [f64] {
        &mut self.values[i * self.width..][..self.width]
    }

    fn row(&self, i: usize) -> &[f64] {
        &self.values[i * self.width..][..self.width.min(self.size - i)]
    }

    pub fn diagonal(&self) -> Vec<f64> {
        self.values.iter().step_by(self.width).copied().collect()
    }

    /// Become U of UᵀU, with the diagonal inverted. `scales` judges which pivots are zero.
    pub fn factor(&mut self, scales: &[f64]) {
        factor(&mut self.values, self.width, scales);
    }

    /// Solve with the factor. Unknowns that the matrix does not determine get 0.
    pub fn solve(&self, x: &mut [f64]) {
        for i in 0..self.size {
            let row = self.row(i);
            x[i] *= row[0];
            let known = x[i];
            add_scaled(&mut x[i + 1..], &row[1..], -known);
        }
        for i in (0..self.size).rev() {
            let row = self.row(i);
            let sum: f64 = x[i + 1..].iter().zip(&row[1..]).map(|(x, u)| x * u).sum();
            x[i] = (x[i] - sum) * row[0];
        }
    }
}

/// Rows are eliminated this many at a time, so that each later row is read and written less often.
const PANEL: usize = 4;

#[multiversion(targets("x86_64+avx2+fma"))]
fn factor(values: &mut [f64], width: usize, scales: &[f64]) {
    let size = scales.len();
    // The panel's rows, all starting at the column of its first, and padded with zeros.
    let mut panel = [(); PANEL].map(|()| vec![0.0; width + PANEL]);
    for first in (0..size).step_by(PANEL) {
        let count = PANEL.min(size - first);
        for (place, kept) in panel[..count].iter_mut().enumerate() {
            let i = first + place;
            let (row, below) = values[i * width..].split_at_mut(width);
            let row = &mut row[..width.min(size - i)];
            let determined = row[0] > NEGLIGIBLE * scales[i];
            let inverse = if determined { 1.0 / row[0].sqrt() } else { 0.0 };
            row.iter_mut().for_each(|value| *value *= inverse);
            row[0] = inverse;
            for (k, later) in (1..row.len().min(count - place)).zip(below.chunks_exact_mut(width)) {
                add_scaled(later, &row[k..], -row[k]);
            }
            kept[place..place + row.len()].copy_from_slice(row);
            kept[place + row.len()..].fill(0.0);
        }
        let end = (width + PANEL - 1).min(size - first);
        for k in PANEL..end {
            let later = &mut values[(first + k) * width..][..end - k];
            let [a, b, c, d] = [0, 1, 2, 3].map(|place| &panel[place][k..][..later.len()]);
            for j in 0..later.len() {
                later[j] -= (a[0] * a[j] + b[0] * b[j]) + (c[0] * c[j] + d[0] * d[j]);
            }
        }
    }
}
