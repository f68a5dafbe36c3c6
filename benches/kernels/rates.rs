use criterion::Criterion;
use flash_kernels::rates::{Curves, Events, Halo, Optics, Sources, estimate, excess, screen};

const POINTS: usize = 96;
const CELLS: usize = 768;
const STARS: usize = 1000;

fn spread(count: usize, low: f64, high: f64) -> Vec<f64> {
    (0..count)
        .map(|i| low * (high / low).powf(i as f64 / count as f64))
        .collect()
}

fn quick_estimate(criterion: &mut Criterion, times: &[f64]) {
    let column = spread(CELLS, (-14f64).exp(), 10f64.exp()).into_iter();
    let column: Vec<f64> = column
        .map(|y| 1e-25 * (y / (1.0 + 100.0 * y * y)).powi(2))
        .collect();
    let halos = [Halo {
        einstein_scale: 1.2e10,
        start: -14.0,
        step: 1.0 / 32.0,
        column: &column,
        dispersion: 160.0,
        drift: &[0.0; CELLS],
        mean_speed: &[200.5; CELLS],
    }];
    let sources = Sources {
        radius: &spread(STARS, 5e6, 1e8),
        threshold: &spread(STARS, 0.6, 0.01),
        count: &[1.0; STARS],
        group: &[0; STARS],
        cadence: &[0; STARS],
        starts: &[0, POINTS as u32],
        times,
    };
    let masses = spread(61, 1e-11, 1e-5);
    criterion.bench_function("rates/61 masses, 1000 stars, 4096 trials", |bencher| {
        bencher.iter(|| estimate(&sources, &halos, &masses, 4096, 0).unwrap());
    });
}

fn injections(criterion: &mut Criterion, time: &[f64]) {
    let curves = Curves {
        starts: &[0, POINTS as u32],
        band: &[0; POINTS],
        time,
        exposure: &[21.47; POINTS],
        baseline: &[550.0; POINTS],
        error: &[65.0; POINTS],
        next_cov: &[-1700.0; POINTS],
        pointing: &std::array::from_fn::<_, POINTS, _>(|row| row as u32 / 6),
        offset: &[3.0; POINTS],
    };
    let events = Events {
        star: &[0; STARS],
        optics: &[0; STARS],
        t_e: &spread(STARS, 5.0, 500.0),
        u_0: &[0.7; STARS],
        rho: &spread(STARS, 5.0, 0.5),
    };
    criterion.bench_function("rates/screen 1000 events", |bencher| {
        bencher.iter(|| screen(&curves, &events, &[&[]], &[6.0; STARS], &[0.5; STARS]).unwrap());
    });
    let optics = [Optics::new(&[(2.2, 2.8)], 0.0).unwrap()];
    criterion.bench_function("rates/1000 light curves in wave optics", |bencher| {
        bencher.iter(|| excess(&curves, &events, &optics, &[1000.0; STARS], &[]).unwrap());
    });
}

pub fn benches(criterion: &mut Criterion) {
    let times: Vec<f64> = (0..POINTS).map(|point| 21.47 * point as f64).collect();
    quick_estimate(criterion, &times);
    injections(criterion, &times);
}
