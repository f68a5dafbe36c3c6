use criterion::{Criterion, Throughput};
use flash_kernels::epsf::{Epsf, Samples, Star, draw_scene, fit_spline};

pub const WIDTH: usize = 1024;

fn profile(x: f64, y: f64) -> f64 {
    0.2 * (1.0 + (x * x + y * y) / 1.5).powi(-2)
}

/// Evenly scattered numbers from 0 to 1.
pub fn scatter(count: usize, step: f64) -> impl Iterator<Item = f64> {
    (0..count).map(move |n| (n as f64 * step).fract())
}

/// An ePSF that varies over the detector.
pub fn example() -> Epsf {
    let node = |at: usize| profile((at % 47) as f64 / 2.0 - 11.5, (at / 47) as f64 / 2.0 - 11.5);
    let nodes: Vec<f64> = (0..47 * 47).map(node).collect();
    Epsf::new(&nodes, &[1e-5; 5 * 15 * 15], 2, 10).unwrap()
}

/// At the crowding of M31's disc on a short-wave detector, in order of row.
pub fn stars() -> Vec<Star> {
    let count = WIDTH * WIDTH / 280;
    let star = |(n, x): (usize, f64)| Star {
        x: (x * x * 1e4).fract() * WIDTH as f64,
        y: (n * WIDTH) as f64 / count as f64,
        ..Star::default()
    };
    scatter(count, 0.618_034).enumerate().map(star).collect()
}

pub fn benches(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("epsf");
    let (epsf, stars, mut image) = (example(), stars(), vec![0.0; WIDTH * WIDTH]);
    let fluxes = vec![500.0; stars.len()];
    group.throughput(Throughput::Elements(stars.len() as u64));
    group.bench_function("draw", |bench| {
        bench.iter(|| draw_scene(&epsf, &stars, &fluxes, &mut image, WIDTH).unwrap());
    });

    let count = 100 * 21 * 21;
    let offsets = |step| {
        scatter(count, step)
            .map(|t| 21.0 * t - 10.5)
            .collect::<Vec<_>>()
    };
    let (dx, dy) = (offsets(0.754_877_666), offsets(0.569_840_291));
    let value = |(n, noise): (usize, f64)| 1e4 * profile(dx[n], dy[n]) + 10.0 * (noise - 0.5);
    let samples = Samples {
        dx: &dx,
        dy: &dy,
        scales: &vec![1e4; count],
        values: &scatter(count, 0.414_214)
            .enumerate()
            .map(value)
            .collect::<Vec<_>>(),
        weights: &vec![0.3; count],
    };
    group.throughput(Throughput::Elements(count as u64));
    group
        .sample_size(10)
        .bench_function("fit 100 stars", |bench| {
            bench.iter(|| fit_spline(&samples, 2, &[0.1; 48 * 48], None).unwrap());
        });
    group.finish();
}
