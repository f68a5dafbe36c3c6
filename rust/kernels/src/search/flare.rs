//! A flare: an exponential rise, then a decay with a fast and a slow part.

use super::fit::{Model, Parameters};

/// The slow decay over the fast one, as in white-light flares (Davenport et al. 2014).
const SLOW_DECAY: f64 = 5.75;

/// The duration is the decay time, and the shape is ln of the rise time over it.
#[derive(Clone, Copy)]
pub struct Flare {
    parameters: Parameters,
    slow_share: f64,
    decay: f64,
    rise: f64,
    peak: f64,
}

impl Flare {
    pub fn new(parameters: Parameters, slow_share: f64) -> Self {
        let decay = parameters[1].exp();
        let rise = decay * parameters[3].exp();
        Self {
            parameters,
            slow_share,
            decay,
            rise,
            peak: parameters[2].exp(),
        }
    }

    /// At `t` after the peak, for a peak of one: the excess, its integral from the peak, and the
    /// integral's derivatives by ln of both time scales and by ln of the rise time.
    fn integral(&self, t: f64) -> [f64; 4] {
        let part = |scale: f64| {
            let value = (-t / scale).exp();
            let area = scale * (1.0 - value);
            [value, area, area - t * value]
        };
        if t < 0.0 {
            let [value, area, slope] = part(-self.rise);
            return [value, area, slope, slope];
        }
        let mut sum = part(self.decay);
        if self.slow_share > 0.0 {
            let slow = part(SLOW_DECAY * self.decay);
            for k in 0..3 {
sum[k] += self.slow_share * (slow[k] - sum[k]);
}
        }
        [sum[0], sum[1], sum[2], 0.0]
    }
}

impl Model for Flare {
    fn parameters(&self) -> Parameters {
        self.parameters
    }

    fn at(&self, parameters: Parameters) -> Self {
        Self::new(parameters, self.slow_share)
    }

    fn shapes(&self) -> [f64; 2] {
        [0.02_f64.ln(), 0.5_f64.ln()]
    }

    fn support(&self) -> [f64; 2] {
        let tail = if self.slow_share > 0.0 {
            SLOW_DECAY * self.decay
        } else {
            self.decay
        };
        [
            self.parameters[0] - 9.0 * self.rise,
            self.parameters[0] + 9.0 * tail,
        ]
    }

    fn mean(&self, time: f64, exposure: f64) -> [f64; 5] {
        let length = exposure.max(1e-3 * self.rise);
        let t = time - self.parameters[0];
        let (before, after) = (
            self.integral(t - 0.5 * length),
            self.integral(t + 0.5 * length),
        );
        let mean = |k: usize| self.peak * (after[k] - before[k]) / length;
        [mean(1), -mean(0), mean(2), mean(1), mean(3)]
    }
}
