use std::hint::black_box;

use criterion::{Criterion, Throughput};
use flash_kernels::lensing::{Profile, WaveTable, excess, threshold_impact, wave_excess};

const POINTS: usize = 192;
const RHO: f64 = 5.0;

pub fn benches(criterion: &mut Criterion) {
    let u: Vec<f64> = (0..POINTS)
        .map(|i| 3.0 * RHO * i as f64 / POINTS as f64)
        .collect();
    let (mut curve, profile) = (vec![0.0; POINTS], Profile::new(RHO));
    let table = WaveTable::new(0.88, 1.12, 0.0).unwrap();
    let mut group = criterion.benchmark_group("lensing");
    group.throughput(Throughput::Elements(POINTS as u64));
    group.bench_function("grid", |b| {
        b.iter(|| Profile::new(black_box(RHO)).light_curve(0.0, &u, black_box(&mut curve)));
    });
    let pointwise: [(&str, &dyn Fn(f64) -> f64); 5] = [
        ("grid with slopes", &|u| profile.slopes(u).iter().sum()),
        ("exact", &|u| excess(u, RHO)),
        ("threshold impact", &|rho| threshold_impact(rho, 1.005)),
        ("wave, exact", &|u| wave_excess(u, RHO, 1.0, 0.0, 0.0)),
        ("wave, table", &|u| table.excess(u, RHO)),
    ];
    for (name, f) in pointwise {
        group.bench_function(name, |b| {
            b.iter(|| u.iter().map(|&u| f(black_box(u))).sum::<f64>())
        });
    }
    group.finish();
}
