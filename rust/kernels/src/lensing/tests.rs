use std::array::from_fn;
use std::f64::consts::PI;

use super::numerics::integrate;
use super::wave_point::{WaveLens, distance_for_phase};
use super::*;

fn grid_excess(u: f64, rho: f64) -> f64 {
    Profile::new(rho).excess(u)
}

/// Radii from 1e-6 to 1e4, each with distances that crowd towards its limb.
fn cases() -> impl Iterator<Item = (f64, f64)> {
    (0..=230).flat_map(|i| {
        let rho = 10f64.powf(-6.0 + f64::from(i) / 23.0);
        let gaps = (-70..=70).map(move |j| rho.min(1.0) * 10f64.powf(f64::from(j) / 14.0));
        let near = gaps.flat_map(move |gap| [rho - gap, rho + gap]);
        near.chain([0.0, 0.5 * rho, rho])
            .filter(|&u| u >= 0.0)
            .map(move |u| (u, rho))
    })
}

/// The enclosed excess, integrated around the limb.
fn plain_excess(u: f64, rho: f64) -> f64 {
    let steps = 20_000;
    let term = |i: i32| {
        let cos = (PI * (f64::from(i) + 0.5) / f64::from(steps)).cos();
        let r = (u * u + rho * rho + 2.0 * u * rho * cos).sqrt();
        2.0 * (rho + u * cos) / (r * (r + (r * r + 4.0).sqrt()))
    };
    2.0 * (0..steps).map(term).sum::<f64>() / (f64::from(steps) * rho)
}

#[test]
fn exact_form_matches_a_plain_integral() {
    for rho in [1e-4, 0.03, 1.0, 7.0, 100.0] {
        for z in [0.0, 0.3, 0.99, 1.0, 1.01, 2.0, 3.99, 4.01, 30.0] {
            let error = excess(z * rho, rho) - plain_excess(z * rho, rho);
            assert!(error.abs() < 1e-6 * excess(0.0, rho), "{z} {rho} {error}");
        }
    }
}

#[test]
fn lanes_match_single_discs() {
    for discs in cases().collect::<Vec<_>>().chunks_exact(LANES) {
        let lanes = excess_lanes(from_fn(|i| discs[i].0), from_fn(|i| discs[i].1));
        assert_eq!(lanes, from_fn(|i| excess(discs[i].0, discs[i].1)));
    }
}

#[test]
fn grid_is_close_to_the_peak_and_to_the_local_excess() {
    let (mut of_peak, mut of_local) = (0.0f64, 0.0f64);
    for (u, rho) in cases() {
        let (exact, peak) = (excess(u, rho), excess(0.0, rho));
        let error = (grid_excess(u, rho) - exact).abs();
        assert!(error.is_finite());
        of_peak = of_peak.max(error / peak);
        of_local = of_local.max(error / (exact + 1e-12));
    }
    assert!(of_peak < 1e-3 && of_local < 5e-3, "{of_peak} {of_local}");
}

#[test]
fn slopes_match_differences() {
    for (u, rho) in cases().filter(|&(u, rho)| (u - rho).abs() > 1e-2 * rho.min(1.0)) {
        let [value, d_u, d_ln_rho] = Profile::new(rho).slopes(u);
        let scale = (u - rho).abs();
        let step = 1e-5 * scale;
        let by_u = (grid_excess(u + step, rho) - grid_excess(u - step, rho)) / (2.0 * step);
        assert!((by_u - d_u).abs() * scale < 1e-5 * value, "{u} {rho}");
        let ln_step = (step / rho).min(1e-5);
        let at = |sign: f64| grid_excess(u, rho * (sign * ln_step).exp());
        let error = (at(1.0) - at(-1.0)) / (2.0 * ln_step) - d_ln_rho;
        assert!(
            error.abs() < 2e-3 * (value + d_ln_rho.abs()),
            "{u} {rho} {error}"
        );
    }
}

#[test]
fn light_curve_matches_single_points() {
    let profile = Profile::new(2.0);
    let tau: Vec<f64> = (-18..19).map(|i| 0.25 * f64::from(i)).collect();
    let mut curve = vec![0.0; tau.len()];
    profile.light_curve(0.7, &tau, &mut curve);
    for (tau, magnification) in tau.iter().zip(curve) {
        let u = tau.hypot(0.7);
        assert!((1.0 + profile.excess(u) - magnification).abs() < 1e-13);
        assert!((1.0 + profile.slopes(u)[0] - magnification).abs() < 1e-13);
    }
}

#[test]
fn threshold_impact_inverts_the_excess() {
    for (u, rho) in cases().filter(|&(u, rho)| u > 0.0 && excess(u, rho) > 1e-7) {
        let target = excess(u, rho);
        let found = excess(threshold_impact(rho, 1.0 + target), rho);
        assert!((found / target - 1.0).abs() < 1e-6, "{u} {rho}");
    }
    assert_eq!(threshold_impact(10.0, 1.02), 0.0);
    assert!((threshold_impact(0.0, 3.0 / 5f64.sqrt()) - 1.0).abs() < 1e-14);
}

#[test]
fn enclosed_excess_is_the_integral_of_the_excess() {
    for w in [1e-3, 1.0, 1e3] {
        let (lens, r) = (WaveLens::new(w), distance_for_phase(0.0, 100.0, w));
        let summed = r * r * integrate(400, |x| 2.0 * x * lens.at(x * r).excess);
        assert!((summed / lens.at(r).enclosed - 1.0).abs() < 1e-6, "{w}");
    }
}
