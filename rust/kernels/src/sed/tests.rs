use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::*;

const MICRONS: [f64; 6] = [0.34, 0.48, 0.8, 1.1, 1.6, 2.8];
const MAX_A_V: f64 = 4.0;
const PRIOR: Prior = Prior {
    a_v: 1.0,
    teff: 4750.0,
    teff_scatter: 0.07,
    giant_fraction: 0.9,
};

/// A black body with a gravity-sensitive blue, behind dust that is not quite linear.
fn terms(ln_teff: f64, logg: f64, microns: f64) -> [f64; 4] {
    let planck = microns.powi(-3) / (14388.0 / (microns * ln_teff.exp())).exp_m1();
    let k = 0.45 * microns.powf(-1.3);
    let clear = 2.0 - 2.5 * planck.log10() + 0.004 * logg / microns.powi(3);
    [clear, k, -0.01 * k, 2e-4 * k]
}

fn magnitudes(ln_teff: f64, logg: f64, a: f64, radius: f64) -> [f64; 6] {
    MICRONS.map(|microns| {
        let k = terms(ln_teff, logg, microns);
        k[0] + a * (k[1] + a * (k[2] + a * k[3])) - 5.0 * radius.log10()
    })
}

fn spaced(low: f64, high: f64, count: usize) -> Vec<f64> {
    let step = (high - low) / (count - 1) as f64;
    (0..count).map(|index| low + step * index as f64).collect()
}

fn models() -> Models {
    let (ln_teff, logg) = (spaced(8.0, 9.2, 161), spaced(0.0, 4.0, 9));
    let (mut table, mut area) = (Vec::new(), Vec::new());
    for &t in &ln_teff {
        for &g in &logg {
            table.extend(MICRONS.iter().flat_map(|&microns| terms(t, g, microns)));
            area.push(if g == 0.0 || g == 4.0 { 0.5 } else { 1.0 });
        }
    }
    Models::new(&ln_teff, &logg, &table, &area, MAX_A_V).unwrap()
}

fn fit_one(models: &Models, magnitudes: &[f64], use_prior: bool) -> Fit {
    let stars = Stars {
        magnitudes,
        errors: &[0.05; 6],
        use_prior: &[use_prior],
    };
    fit(models, &PRIOR, &stars).unwrap()[0]
}

/// The least χ², and the posterior's share within `error` of `radius`, by trying everything.
fn brute_force(observed: &[f64; 6], radius: f64, error: f64) -> (f64, f64) {
    let (mut least, mut inside, mut total) = (f64::INFINITY, 0.0, 0.0);
    let radii = spaced(0.4 * radius, 2.5 * radius, 700);
    for ln_teff in spaced(8.0, 9.2, 200) {
        for logg in spaced(0.5, 3.5, 4) {
            for a_v in spaced(0.02, MAX_A_V - 0.02, 100) {
                let model = magnitudes(ln_teff, logg, a_v, 1.0);
                let residuals: [f64; 6] = std::array::from_fn(|band| observed[band] - model[band]);
                let mean = residuals.iter().sum::<f64>() / 6.0;
                let chi2: f64 = residuals.iter().map(|r| ((r - mean) / 0.05).powi(2)).sum();
                least = least.min(chi2);
                if chi2 > 25.0 {
                    continue;
                }
                for &trial in &radii {
                    let shift = (mean + 5.0 * trial.log10()) / 0.05;
                    let weight = (-0.5 * (chi2 + 6.0 * shift * shift)).exp() / trial;
                    total += weight;
                    inside += f64::from((trial - radius).abs() < error) * weight;
                }
            }
        }
    }
    (least, inside / total)
}

#[test]
fn exact_magnitudes_give_back_their_star() {
    let models = models();
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    for _ in 0..200 {
        let (ln_teff, logg) = (random.random_range(8.1..8.9), random.random_range(0.0..4.0));
        let (a_v, radius) = (
            random.random_range(0.0..3.5),
            random.random_range(1.0..300.0),
        );
        let exact = magnitudes(ln_teff, logg, a_v, radius);
        let found = fit_one(&models, &exact, false);
        let model = magnitudes(found.teff.ln(), found.logg, found.a_v, found.radius);
        assert!(found.chi2 < 1e-3, "{found:?}");
        assert!(
            (0..6).all(|band| (model[band] - exact[band]).abs() < 1e-3),
            "{found:?}"
        );
        // Black bodies trade temperature for dust so well that interpolation moves the minimum.
        assert!(
            (found.radius - radius).abs() < 0.1 * found.radius_err,
            "{found:?} {radius}"
        );
    }
}

#[test]
fn minimum_and_error_agree_with_brute_force() {
    let models = models();
    let mut random = Xoshiro256PlusPlus::seed_from_u64(2);
    for (ln_teff, a_v) in [(8.2, 0.0), (8.45, 1.0), (8.8, 2.5)] {
        let observed = magnitudes(ln_teff, 2.0, a_v, 10.0)
            .map(|magnitude| magnitude + 0.05 * random.sample::<f64, _>(StandardNormal));
        let found = fit_one(&models, &observed, false);
        let (least, inside) = brute_force(&observed, found.radius, found.radius_err);
        assert!(found.chi2 < least + 0.01, "{found:?} {least}");
        assert!((inside - 0.683).abs() < 0.02, "{found:?} {inside}");
    }
}

#[test]
fn the_prior_puts_a_star_with_two_bands_on_the_giant_branch() {
    let mut observed = magnitudes(4750_f64.ln(), 2.5, 0.7, 10.0);
    observed[..4].fill(f64::NAN);
    let found = fit_one(&models(), &observed, true);
    assert!((found.radius - 10.0).abs() < found.radius_err, "{found:?}");
    assert!((0.5..2.0).contains(&found.radius_err), "{found:?}");
}

#[test]
fn a_star_does_not_depend_on_the_one_before() {
    let models = models();
    let pair = [
        magnitudes(8.2, 1.0, 3.0, 90.0),
        magnitudes(8.7, 3.0, 0.2, 4.0),
    ];
    let stars = Stars {
        magnitudes: pair.as_flattened(),
        errors: &[0.05; 12],
        use_prior: &[true, false],
    };
    let together = fit(&models, &PRIOR, &stars).unwrap()[1];
    assert_eq!(
        together.radius_err,
        fit_one(&models, &pair[1], false).radius_err
    );
}

#[test]
fn no_magnitudes_give_nan_and_wrong_shapes_an_error() {
    let models = models();
    assert!(fit_one(&models, &[f64::NAN; 6], true).radius.is_nan());
    let stars = Stars {
        magnitudes: &[1.0; 5],
        errors: &[0.1; 5],
        use_prior: &[false],
    };
    assert!(fit(&models, &PRIOR, &stars).is_err());
}
