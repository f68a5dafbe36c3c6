use criterion::{Criterion, Throughput};
use flash_kernels::sed::{self, Models, Prior, Stars};

const MICRONS: [f64; 8] = [0.27, 0.34, 0.48, 0.8, 1.1, 1.5, 1.6, 2.8];
const N_STARS: usize = 256;

fn terms(ln_teff: f64, logg: f64) -> [[f64; 4]; 8] {
    MICRONS.map(|microns| {
        let planck = microns.powi(-3) / (14388.0 / (microns * ln_teff.exp())).exp_m1();
        let clear = 2.0 - 2.5 * planck.log10() + 0.004 * logg / microns.powi(3);
        [clear, 0.45 * microns.powf(-1.3), -0.003, 0.0]
    })
}

/// Black bodies, on about as many nodes as the default grid has.
fn models() -> Models {
    let ln_teff: Vec<f64> = (0..320).map(|i| 7.75 + 0.009 * f64::from(i)).collect();
    let logg: Vec<f64> = (0..13).map(|i| 0.5 * f64::from(i)).collect();
    let table: Vec<f64> = (ln_teff.iter())
        .flat_map(|&t| logg.iter().flat_map(move |&g| terms(t, g)))
        .flatten()
        .collect();
    Models::new(&ln_teff, &logg, &table, &[1.0; 320 * 13], 8.0).expect("a valid grid")
}

pub fn benches(criterion: &mut Criterion) {
    let models = models();
    let prior = Prior {
        a_v: 1.0,
        teff: 4750.0,
        teff_scatter: 0.07,
        giant_fraction: 0.9,
    };
    let mut group = criterion.benchmark_group("sed");
    group.throughput(Throughput::Elements(N_STARS as u64));
    for (name, first_band) in [("eight bands", 0), ("two bands and the prior", 6)] {
        let magnitudes: Vec<f64> = (0..N_STARS)
            .flat_map(|star| {
                terms(8.2 + 0.001 * star as f64, 2.0)
                    .into_iter()
                    .enumerate()
            })
            .map(|(band, k)| {
                if band < first_band {
                    f64::NAN
                } else {
                    k[0] + k[1] - 5.0
                }
            })
            .collect();
        let stars = Stars {
            magnitudes: &magnitudes,
            errors: &[0.06; 8 * N_STARS],
            use_prior: &[first_band > 0; N_STARS],
        };
        group.bench_function(name, |bencher| {
            bencher.iter(|| sed::fit(&models, &prior, &stars))
        });
    }
    group.finish();
}
