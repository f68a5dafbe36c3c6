//! One star through the differences of a ramp.
//!
//! A flux is the star's flux on the steady image plus the fit of (difference − steady image).
//! Errors of the ePSF and uncatalogued stars cancel in the second part, so its residuals are pure
//! noise, against which a cosmic ray stands out.

use multiversion::multiversion;

use super::design::{Amplitudes, Design};
use super::neighbours::Grid;
use super::outliers::{SHAPE_ERROR, clip, find_spike};
use super::scene::{Cutout, SQUARES};
use super::stamp::{Stamp, Window, larger, max, sum};
use super::{Cube, Fitted, Options, Scene};
use crate::epsf::{Brush, Epsf};

/// The mask's highest bit marks saturation.
const SATURATED: f32 = 2.0;
/// Fewer differences cannot outvote a cosmic ray, so they are compared with the model instead.
const LEAST_DEPTH: usize = 3;
/// A brightening of this many σ adds its own Poisson noise to the error.
const EVENT_SIGMA: f32 = 5.0;
/// Above this, a fit is judged again with room for the shape of an event.
const DOUBTFUL_CHI2: f32 = 2.5;
/// With less of its light masked, nobody asks whether a star was saturated.
const WORTH_A_CAUSE: f32 = 0.1;
const MAX_SPIKES: usize = 3;
const MEDIAN_ROUNDS: usize = 4;

/// One star in one difference, in the units of the pixels.
#[derive(Clone, Copy, Debug, Default)]
pub struct Measurement {
    pub flux: f32,
    pub flux_err: f32,
    pub read_err: f32,
    /// Covariance with the next difference; 0 for the last.
    pub next_cov: f32,
    pub sky: f32,
    /// The ePSF-weighted standard deviation of the residuals over the model's peak.
    pub rms: f32,
    /// Reduced χ² of the central 5 × 5 pixels.
    pub chi2: f32,
    /// Shares of the star's light on masked pixels, on saturated ones, and on clipped ones.
    pub masked: f32,
    pub saturated: f32,
    pub clipped: f32,
    /// 1 if outliers remained when no more could be clipped, and otherwise 0.
    pub spoiled: f32,
    /// The factor by which fitting the neighbours raises the error.
    pub blending: f32,
    /// The flux less that on the steady image.
    pub change: f32,
}

#[derive(Clone, Copy)]
pub(super) struct Field<'a> {
    pub cube: &'a Cube<'a>,
    pub scene: &'a Scene<'a>,
    pub grid: &'a Grid,
    pub options: &'a Options,
    /// Empty, or for each star either nothing or its change in each difference.
    pub changes: &'a [Vec<f32>],
}

/// One thread's working memory.
pub(super) struct Tools<'a> {
    brush: Brush<'a>,
    design: Design,
    /// For a difference with weights of its own.
    spare: Design,
    /// The numbers and images of the neighbours that change.
    changing: Vec<(usize, Stamp)>,
}

impl<'a> Tools<'a> {
    pub fn new(epsf: &'a Epsf) -> Self {
        Self {
            brush: Brush::new(epsf),
            design: Design::new(),
            spare: Design::new(),
            changing: Vec::new(),
        }
    }

    #[inline(always)]
    fn has_changes(&self, field: &Field, step: usize) -> bool {
        (self.changing.iter()).any(|(other, _)| field.changes[*other][step] != 0.0)
    }
}

pub(super) struct Series<'a> {
    field: &'a Field<'a>,
    window: Window,
    cutout: Cutout,
    /// The expected signal, and the part of it that is not sky.
    signal: Stamp,
    light: Stamp,
    weights: Stamp,
    /// The variance that is allowed to a residual beyond its noise.
    slack: Stamp,
    /// What each difference is compared with, and the flux and sky that it stands for.
    template: Stamp,
    flux: f32,
    sky: f32,
    /// The template less its model.
    misfit: Stamp,
    peak: f32,
}

impl<'a> Series<'a> {
    #[inline(always)]
    pub fn new(field: &'a Field<'a>, number: usize, tools: &mut Tools) -> Self {
        let (scene, options) = (field.scene, field.options);
        let Fitted {
            star, flux, sky, ..
        } = scene.stars[number];
        let window = Window::around(&star, scene.steady.width, scene.steady.height());
        scene.steady.prefetch(&window);
        window.prefetch(scene.light);
        window.prefetch(scene.patchy);
        window.prefetch(field.cube.differences);
        lay_out(field, number, &window, tools);
        let cutout = Cutout::new(&scene.steady, &window, &SQUARES[options.radius]);
        let profile = &tools.design.columns[0];
        let light = match options.subtract_neighbours {
            true => window.cut(scene.light, 0.0),
            false => Stamp::from_fn(|at| flux * profile[at]),
        };
        let others = Stamp::from_fn(|at| light[at] - flux * profile[at]);
        let signal = Stamp::from_fn(|at| light[at] + sky);
        let has_template =
            options.depth >= LEAST_DEPTH && !options.data_weights && !options.median_sky;
        let error = if has_template {
            options.model_error
        } else {
            SHAPE_ERROR
        };
        let mut series = Self {
            field,
            window,
            weights: cutout.weights(&signal, &others, options),
            cutout,
            slack: Stamp::from_fn(|at| (error * light[at]).powi(2)),
            template: signal,
            signal,
            light,
            flux,
            sky,
            misfit: Stamp::ZERO,
            peak: max(|at| profile[at]),
        };
        if has_template {
            series.take_steady_template(&mut tools.design);
        } else {
            tools.design.weigh(&series.weights);
        }
        series
    }

    /// Fit the steady image once more, now without the lone pixels that no star explains.
    #[inline(always)]
    fn take_steady_template(&mut self, design: &mut Design) {
        let left = &self.cutout.values - &self.signal;
        for spikes in 0.. {
            design.weigh(&self.weights);
            let found = design.solve(&left);
            self.misfit = design.residuals(&left, &found);
            let limit = self.field.options.clip_sigma;
            match find_spike(design, &self.misfit, &self.weights, &self.light, limit) {
                Some(at) if spikes < MAX_SPIKES => {
                    (self.weights[at], self.cutout.good[at]) = (0.0, 0.0);
                }
                _ => {
                    (self.flux, self.sky) = (self.flux + found[0], self.sky + found[1]);
                    break;
                }
            }
        }
        self.template = self.cutout.values;
    }

    #[inline(always)]
    pub fn measure(&self, tools: &mut Tools, out: &mut [Measurement]) {
        let options = self.field.options;
        let patchy = self.window.cut(self.field.scene.patchy, 0.0);
        let is_varied = sum(|at| patchy[at]) > 0.0 || options.data_weights;
        let usual = self.prepare(&tools.design, &self.weights, &self.slack, 0);
        let mut last_filter: Option<Stamp> = None;
        for step in 0..out.len() {
            let data = self.difference(step);
            let mut is_done = false;
            if !is_varied && !tools.has_changes(self.field, step) {
                let (found, residuals) = self.solve(&tools.design, &data, &usual);
                let (chi2, worst) = usual.judge(&residuals);
                out[step] = self.report(&tools.design, &usual, (&found, &residuals), chi2);
                is_done = worst < options.clip_sigma.powi(2) && chi2 < DOUBTFUL_CHI2;
            }
            let filter = match is_done {
                true => None,
                false => Some(measure_with_care(self, tools, step, data, &mut out[step])),
            };
            if step > 0 && (filter.is_some() || last_filter.is_some()) {
                let [a, b] = [&last_filter, &filter].map(|f| f.as_ref().unwrap_or(&usual.filter));
                out[step - 1].next_cov = self.covariance(a, b);
            }
            last_filter = filter;
        }
        out[out.len() - 1].next_cov = 0.0;
    }

    /// For a difference with masked pixels, outliers or changed neighbours of its own.
    /// Returns the filter that gave the flux.
    #[inline(always)]
    fn measure_with_care(
        &self,
        tools: &mut Tools,
        step: usize,
        mut data: Stamp,
        out: &mut Measurement,
    ) -> Stamp {
        let (mut weights, mut slack) = (self.weights_at(step, &data), self.slack);
        data = Stamp::from_fn(|at| if weights[at] > 0.0 { data[at] } else { 0.0 });
        for (other, profile) in &tools.changing {
            let change = self.field.changes[*other][step];
            data = Stamp::from_fn(|at| data[at] - change * profile[at]);
            slack = Stamp::from_fn(|at| slack[at] + (SHAPE_ERROR * change * profile[at]).powi(2));
        }
        let design = &mut tools.spare;
        design.copy_columns(&tools.design);
        let (masked, limit) = (
            lost_share(&design.columns[0], &weights, self.square()),
            self.field.options.clip_sigma,
        );
        let mut is_clean = true;
        if limit.is_finite() {
            is_clean = clip(design, &data, (&mut weights, &mut slack), self.peak, limit);
        } else {
            design.weigh(&weights);
        }
        let fit = self.prepare(design, &weights, &slack, step);
        let (found, residuals) = self.solve(design, &data, &fit);
        *out = Measurement {
            masked,
            clipped: fit.errors.masked - masked,
            spoiled: f32::from(!is_clean),
            ..self.report(design, &fit, (&found, &residuals), fit.judge(&residuals).0)
        };
        fit.filter
    }

    #[inline(always)]
    fn square(&self) -> &Stamp {
        &SQUARES[self.field.options.radius]
    }

    /// One difference less its stripes and the template.
    #[inline(always)]
    fn difference(&self, step: usize) -> Stamp {
        let (scene, window) = (self.field.scene, &self.window);
        let size = scene.steady.values.len();
        let (plane, later) = self.field.cube.differences[step * size..].split_at(size);
        let mut pixels = window.cut(plane, 0.0);
        if !later.is_empty() {
            window.prefetch(later);
        }
        if !scene.stripes.is_empty() {
            let per_step = scene.stripes.len() / (self.field.cube.differences.len() / size);
            pixels = &pixels - &window.stripes(&scene.stripes[step * per_step..][..per_step]);
        }
        Stamp::from_fn(|at| {
            if self.cutout.good[at] > 0.0 {
                pixels[at] - self.template[at]
            } else {
                0.0
            }
        })
    }

    #[inline(always)]
    fn mask(&self, step: usize) -> Stamp {
        let size = self.field.scene.steady.values.len();
        self.window
            .cut(&self.field.cube.mask[step * size..][..size], 1.0)
    }

    #[inline(always)]
    fn weights_at(&self, step: usize, data: &Stamp) -> Stamp {
        let (mask, options) = (self.mask(step), self.field.options);
        let weights = match options.data_weights {
            true => self
                .cutout
                .weights(&(data + &self.template), &Stamp::ZERO, options),
            false => self.weights,
        };
        Stamp::from_fn(|at| {
            if (mask[at] == 0.0) & data[at].is_finite() {
                weights[at]
            } else {
                0.0
            }
        })
    }

    /// `design` must have been given `weights`.
    #[inline(always)]
    fn prepare(&self, design: &Design, weights: &Stamp, slack: &Stamp, step: usize) -> Fit {
        let (profile, square) = (&design.columns[0], self.square());
        let (filter, freedom) = (design.filter(), design.freedom());
        let masked = lost_share(profile, weights, square);
        let mut saturated = 0.0;
        if masked > WORTH_A_CAUSE {
            let mask = self.mask(step);
            let sound = Stamp::from_fn(|at| if mask[at] < SATURATED { 1.0 } else { 0.0 });
            saturated = lost_share(profile, &sound, square);
        }
        let errors = Measurement {
            flux_err: design.covariance[0][0].sqrt(),
            read_err: sum(|at| filter[at].powi(2) * self.cutout.read_variance[at]).sqrt(),
            next_cov: self.covariance(&filter, &filter),
            masked,
            saturated,
            blending: design.blending(),
            ..Measurement::default()
        };
        let emphasis = Stamp::from_fn(|at| {
            if weights[at] > 0.0 {
                larger(profile[at], 0.0)
            } else {
                0.0
            }
        });
        let scale = 1.0 / sum(|at| emphasis[at]);
        Fit {
            tightness: Stamp::from_fn(|at| weights[at] / (freedom[at] + weights[at] * slack[at])),
            core_pixels: larger(
                sum(|at| {
                    if weights[at] > 0.0 {
                        Stamp::CORE[at]
                    } else {
                        0.0
                    }
                }),
                1.0,
            ),
            emphasis: Stamp::from_fn(|at| scale * emphasis[at]),
            filter,
            errors,
        }
    }

    /// Of the fluxes that two filters give on consecutive differences.
    #[inline(always)]
    fn covariance(&self, a: &Stamp, b: &Stamp) -> f32 {
        let (cutout, shared) = (&self.cutout, self.field.options.shared_poisson);
        sum(|at| {
            let poisson = cutout.poisson[at] * larger(self.signal[at], 0.0);
            a[at] * b[at] * (shared * poisson - 0.5 * cutout.read_variance[at])
        })
    }

    /// The amplitudes, with the sky second, and the residuals.
    #[inline(always)]
    fn solve(&self, design: &Design, data: &Stamp, fit: &Fit) -> (Amplitudes, Stamp) {
        let mut found = design.solve(data);
        let mut residuals = design.residuals(data, &found);
        if self.field.options.median_sky {
            let mut sky = 0.0;
            for _ in 0..MEDIAN_ROUNDS {
                sky += residuals.median(&fit.tightness);
                let level = Stamp::from_fn(|at| data[at] - sky);
                found = design.solve(&level);
                residuals = design.residuals(&level, &found);
            }
            found[1] = sky;
        }
        (found, residuals)
    }

    #[inline(always)]
    fn report(
        &self,
        design: &Design,
        fit: &Fit,
        (found, residuals): (&Amplitudes, &Stamp),
        chi2: f32,
    ) -> Measurement {
        let (change, flux) = (found[0], self.flux + found[0]);
        let left = residuals + &self.misfit;
        let mean = left.dot(&fit.emphasis);
        let spread = sum(|at| fit.emphasis[at] * (left[at] - mean).powi(2)).sqrt();
        let mut flux_err = fit.errors.flux_err;
        if change > EVENT_SIGMA * flux_err && !self.field.options.data_weights {
            let (profile, poisson) = (&design.columns[0], &self.cutout.poisson);
            let extra = sum(|at| fit.filter[at].powi(2) * poisson[at] * profile[at]);
            flux_err = (flux_err * flux_err + change * larger(extra, 0.0)).sqrt();
        }
        Measurement {
            flux,
            flux_err,
            sky: self.sky + found[1],
            rms: spread / (flux.abs() * self.peak),
            chi2,
            change,
            ..fit.errors
        }
    }
}

/// Out of line, so that the common path stays small.
#[multiversion(targets("x86_64+avx2+fma"))]
fn measure_with_care(
    series: &Series,
    tools: &mut Tools,
    step: usize,
    data: Stamp,
    out: &mut Measurement,
) -> Stamp {
    series.measure_with_care(tools, step, data, out)
}

/// What follows from a choice of weights, and so is shared by the differences that have them.
struct Fit {
    filter: Stamp,
    /// The inverse variance of each residual.
    tightness: Stamp,
    /// The star's profile on the good pixels, with a sum of 1.
    emphasis: Stamp,
    core_pixels: f32,
    errors: Measurement,
}

impl Fit {
    /// The reduced χ² of the core, and the largest squared pull of any pixel.
    #[inline(always)]
    fn judge(&self, residuals: &Stamp) -> (f32, f32) {
        let squares = Stamp::from_fn(|at| residuals[at].powi(2) * self.tightness[at]);
        (
            squares.dot(&Stamp::CORE) / self.core_pixels,
            max(|at| squares[at]),
        )
    }
}

/// The share of the star's light in `square` that falls where `weights` is 0.
#[inline(always)]
fn lost_share(profile: &Stamp, weights: &Stamp, square: &Stamp) -> f32 {
    let lost = sum(|at| {
        if weights[at] > 0.0 {
            0.0
        } else {
            profile[at] * square[at]
        }
    });
    lost / profile.dot(square)
}

/// Set the columns of a star's fit, and draw those of its neighbours that change.
#[inline(always)]
fn lay_out(field: &Field, number: usize, window: &Window, tools: &mut Tools) {
    let (stars, options) = (field.scene.stars, field.options);
    let (star, brush, design) = (&stars[number].star, &mut tools.brush, &mut tools.design);
    brush.place(star);
    design.count = 0;
    design.push(window.profile(brush, star), 0.0);
    match options.median_sky {
        true => design.push(Stamp::ZERO, 1.0),
        false => design.push(SQUARES[options.radius], 0.0),
    }
    tools.changing.clear();
    if !options.subtract_neighbours {
        return;
    }
    for &(_, other) in field
        .grid
        .blend(star, number, options.blend_radius)
        .members()
    {
        design.push(window.profile(brush, &stars[other].star), 0.0);
    }
    if !field.changes.is_empty() {
        let mut near = Vec::new();
        field
            .grid
            .near(star, reach(brush.epsf), |_, other| near.push(other));
        for other in near {
            if other != number && !field.changes[other].is_empty() {
                tools
                    .changing
                    .push((other, window.profile(brush, &stars[other].star)));
            }
        }
    }
}

/// Pixels within which one star's change can reach another's flux.
pub(super) fn reach(epsf: &Epsf) -> f64 {
    epsf.radius() as f64 + 2.0
}
