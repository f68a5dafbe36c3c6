use proptest::prelude::*;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::*;

const SIDE: usize = 7;

/// Noisy samples of a smooth surface, one in twenty of them far off.
struct Surface {
    rows: Vec<Row<4, 4>>,
    values: Vec<f64>,
    weights: Vec<f64>,
    penalty: Penalty,
    groups: Vec<usize>,
}

impl Surface {
    fn new(seed: u64, n: usize, smoothing: f64, grouped: bool) -> Self {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
        let axis = Axis::new(0.0, 1.0, SIDE).unwrap();
        let (mut rows, mut values, mut weights) = (vec![], vec![], vec![]);
        for _ in 0..n {
            let [x, y, noise, luck]: [f64; 4] = random.random();
            let ((i, across), (j, down)) = (axis.basis(x), axis.basis(y));
            let corner = j * SIDE + i;
            rows.push(Row {
                corner,
                down,
                across,
            });
            values.push((3.0 * x).sin() * y + 0.1 * noise + if luck < 0.05 { 50.0 } else { 0.0 });
            weights.push(random.random_range(1.0..30.0));
        }
        let bounds = (0..n).step_by(5).chain([n]);
        Self {
            rows,
            values,
            weights,
            penalty: Penalty::curvature(SIDE, SIDE, |_, _| smoothing),
            groups: bounds.filter(|_| grouped).collect(),
        }
    }

    fn problem(&self) -> Problem<'_, 4, 4> {
        Problem {
            rows: &self.rows,
            stride: SIDE,
            n_unknowns: SIDE * SIDE,
            values: &self.values,
            weights: &self.weights,
            penalty: &self.penalty,
            groups: &self.groups,
        }
    }

    /// The objective, written out plainly.
    fn objective(&self, x: &[f64], offsets: &[f64]) -> f64 {
        let mut total = self.penalty.value(x);
        for (n, row) in self.rows.iter().enumerate() {
            let mut model = offsets.get(n / 5).copied().unwrap_or(0.0);
            for k in 0..16 {
                model += row.down[k / 4] * row.across[k % 4] * x[row.corner + k / 4 * SIDE + k % 4];
            }
            total += self.weights[n] * (self.values[n] - model).abs();
        }
        total
    }
}

#[test]
fn the_basis_reproduces_lines_and_is_flat_outside() {
    let axis = Axis::new(2.0, 10.0, 7).unwrap();
    for x in [-5.0, 2.0, 3.3, 6.0, 9.99, 10.0, 40.0_f64] {
        let (first, weights) = axis.basis(x);
        let line: f64 = (0..4).map(|k| weights[k] * 2.0 * (first + k) as f64).sum();
        assert!((line - x.clamp(2.0, 10.0)).abs() < 1e-12);
    }
}

#[test]
fn a_constant_is_the_median_and_untouched_unknowns_keep_their_start() {
    let row = Row {
        corner: 0,
        down: [1.0],
        across: [1.0],
    };
    let problem = Problem {
        rows: &[row; 6],
        stride: 2,
        n_unknowns: 2,
        values: &[1.0, 2.0, 7.0, 1e6, -3.0, f64::NAN],
        weights: &[1.0, 1.0, 1.0, 1.0, 1.0, 0.0],
        penalty: &Penalty::default(),
        groups: &[],
    };
    let options = Options {
        tolerance: 1e-11,
        ..Options::default()
    };
    let fit = solve(&problem, Some(&[0.0, 5.0]), options).unwrap();
    assert!((fit.coefficients[0] - 2.0).abs() < 1e-4, "{fit:?}");
    assert_eq!(fit.coefficients[1], 5.0);
}

#[test]
fn exact_and_empty_problems_converge() {
    for n in [0, 300] {
        let mut surface = Surface::new(1, n, 0.0, false);
        surface.values.fill(3.0);
        let fit = solve(&surface.problem(), None, Options::default()).unwrap();
        assert!(fit.converged && fit.objective < 1e-6, "{fit:?}");
    }
}

#[test]
fn a_capped_fit_is_no_worse_than_its_start() {
    let surface = Surface::new(2, 2000, 1.0, false);
    let best = solve(&surface.problem(), None, Options::default()).unwrap();
    let options = Options {
        max_iterations: 2,
        ..Options::default()
    };
    let again = solve(&surface.problem(), Some(&best.coefficients), options).unwrap();
    assert!(again.iterations == 2 && !again.converged);
    assert!(again.objective <= best.objective * (1.0 + 1e-12));
}

#[test]
fn threads_do_not_change_the_result() {
    let surface = Surface::new(3, 40_000, 1.0, false);
    let options = Options {
        max_iterations: 3,
        ..Options::default()
    };
    let [one, three] = [1, 3].map(|threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads);
        (pool.build().unwrap()).install(|| solve(&surface.problem(), None, options).unwrap())
    });
    assert_eq!(one.coefficients, three.coefficients);
}

#[test]
fn bad_input_is_refused() {
    let spoilers: [fn(&mut Surface); 5] = [
        |s| s.values[0] = f64::NAN,
        |s| s.weights[0] = -1.0,
        |s| s.rows[0].corner = SIDE * SIDE - 3,
        |s| s.groups = vec![0, 7],
        |s| s.penalty.add_square(&[(SIDE * SIDE, 1.0)], 1.0),
    ];
    for spoil in spoilers {
        let mut surface = Surface::new(4, 50, 0.0, false);
        spoil(&mut surface);
        assert!(solve(&surface.problem(), None, Options::default()).is_err());
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 200,
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn any_start_reaches_a_minimum(
        seed: u64,
        n in 100..600_usize,
        smoothing in prop::sample::select(vec![0.0, 1.0, 1e4]),
        grouped: bool,
    ) {
        let surface = Surface::new(seed, n, smoothing, grouped);
        let fit = solve(&surface.problem(), None, Options::default()).unwrap();
        let least = surface.objective(&fit.coefficients, &fit.offsets);
        prop_assert!(fit.converged && (fit.objective / least - 1.0).abs() < 1e-7, "{fit:?}");
        let far = solve(&surface.problem(), Some(&[9.0; SIDE * SIDE]), Options::default()).unwrap();
        prop_assert!((far.objective / least - 1.0).abs() < 1e-5, "{} {least}", far.objective);
        for (at, nudge) in (0..SIDE * SIDE).zip([0.02, -0.02].into_iter().cycle()) {
            let mut x = fit.coefficients.clone();
            x[at] += nudge;
            prop_assert!(surface.objective(&x, &fit.offsets) > least * (1.0 - 2e-6));
        }
    }
}
