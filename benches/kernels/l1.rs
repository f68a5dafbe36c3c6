use criterion::Criterion;
use flash_kernels::l1::{Axis, Options, Penalty, Problem, Row, solve};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

/// Fit `n` noisy samples of a peak with a spline of `side` × `side` coefficients.
fn surface(criterion: &mut Criterion, name: &str, side: usize, n: usize, groups: &[usize]) {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    let axis = Axis::new(0.0, 1.0, side).unwrap();
    let sample = |_| {
        let [x, y, noise]: [f64; 3] = random.random();
        let ((i, across), (j, down)) = (axis.basis(x), axis.basis(y));
        let corner = j * side + i;
        let peak = (-20.0 * (x - 0.5).hypot(y - 0.5)).exp();
        (
            Row {
                corner,
                down,
                across,
            },
            peak + 0.01 * (noise / (1.0 - noise)).ln(),
        )
    };
    let (rows, values): (Vec<_>, Vec<_>) = (0..n).map(sample).unzip();
    let problem = Problem {
        rows: &rows,
        stride: side,
        n_unknowns: side * side,
        values: &values,
        weights: &vec![100.0; n],
        penalty: &Penalty::curvature(side, side, |_, _| 1.0),
        groups,
    };
    let mut group = criterion.benchmark_group("l1");
    group.sample_size(10).bench_function(name, |bencher| {
        bencher.iter(|| solve(&problem, None, Options::default()).unwrap());
    });
}

pub fn benches(criterion: &mut Criterion) {
    surface(criterion, "42x42 nodes, 100,000 rows", 42, 100_000, &[]);
    let stars: Vec<usize> = (0..=40_000).step_by(8).collect();
    surface(criterion, "4x4 nodes, 5,000 stars", 4, 40_000, &stars);
}
