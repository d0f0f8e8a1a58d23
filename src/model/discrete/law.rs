//! The distributions of a draw, and their exponential tilts in closed form.

use crate::numeric::random::{Stream, unit};
use libm::{exp, expm1, log, log1p};
use rand::Rng;

#[derive(Clone, Debug)]
pub enum Law {
    Normal {
        mean: f64,
        sd: f64,
    },
    Exponential {
        rate: f64,
    },
    Bernoulli {
        p: f64,
    },
    Uniform {
        low: f64,
        high: f64,
    },
    Laplace {
        mean: f64,
        scale: f64,
    },
    Poisson {
        mean: f64,
    },
    /// Each of these measured values with the same chance. They are sorted, and there is at least one.
    Data(Vec<f64>),
}

impl Law {
    /// The largest Poisson mean: counts near it are still exact.
    pub const LARGEST_MEAN: f64 = 1e15;

    /// log E e^{θx}; `None` where it is infinite, and for data, which have no closed form.
    pub fn log_moment(&self, theta: f64) -> Option<f64> {
        Some(match *self {
            _ if theta == 0.0 => 0.0,
            Self::Normal { mean, sd } => theta * mean + 0.5 * (theta * sd) * (theta * sd),
            Self::Exponential { rate } => -log1p(-theta / rate),
            Self::Bernoulli { p: p @ (0.0 | 1.0) } => theta * p,
            Self::Bernoulli { p } if theta > 0.0 => theta + log(p + (1.0 - p) * exp(-theta)),
            Self::Bernoulli { p } => log1p(p * expm1(theta)),
            Self::Uniform { low, high } => {
                let decay = theta.abs() * (high - low);
                (theta * low).max(theta * high) + log(-expm1(-decay) / decay)
            }
            Self::Laplace { mean, scale } => theta * mean - log1p(-(theta * scale) * (theta * scale)),
            Self::Poisson { mean } if mean * exp(theta) > Self::LARGEST_MEAN => f64::INFINITY,
            Self::Poisson { mean } => mean * expm1(theta),
            Self::Data(_) => return None,
        })
        .filter(|log_moment| log_moment.is_finite())
    }

    /// Draws from the law tilted by e^{θx}, for a θ at which [`Self::log_moment`] is finite.
    pub fn fill(&self, theta: f64, stream: &mut Stream, out: &mut [f64]) {
        let mut each = |draw: &dyn Fn(&mut Stream) -> f64| out.iter_mut().for_each(|x| *x = draw(stream));
        let exponential = |stream: &mut Stream| stream.sample::<f64, _>(rand_distr::Exp1);
        match *self {
            Self::Normal { mean, sd } => {
                each(&|stream| mean + theta * sd * sd + sd * stream.sample::<f64, _>(rand_distr::StandardNormal));
            }
            Self::Exponential { rate } => each(&|stream| exponential(stream) / (rate - theta)),
            Self::Bernoulli { p } => {
                let tilted = 1.0 / (1.0 + exp(log1p(-p) - log(p) - theta));
                each(&|stream| f64::from(u8::from(unit(stream.random()) < tilted)));
            }
            Self::Uniform { low, high } if theta == 0.0 => each(&|stream| low + (high - low) * unit(stream.random())),
            Self::Uniform { low, high } => {
                let (favoured, mass) = (if theta > 0.0 { high } else { low }, expm1(-theta.abs() * (high - low)));
                each(&|stream| favoured + log1p(mass * unit(stream.random())) / theta);
            }
            Self::Laplace { mean, scale } => each(&|stream| {
                mean + exponential(stream) / (1.0 / scale - theta) - exponential(stream) / (1.0 / scale + theta)
            }),
            // A mean of 0 is the one value left that the sampler refuses.
            Self::Poisson { mean } => match rand_distr::Poisson::new(mean * exp(theta)) {
                Ok(poisson) => each(&|stream| stream.sample(poisson)),
                Err(_) => each(&|_| 0.0),
            },
            Self::Data(ref values) => each(&|stream| values[stream.random_range(0..values.len())]),
        }
    }

    /// The log of the density or mass, up to a constant for the continuous laws and for data.
    pub fn log_density(&self, x: f64) -> f64 {
        match *self {
            Self::Normal { mean, sd } => -0.5 * ((x - mean) / sd) * ((x - mean) / sd),
            Self::Exponential { rate } => -rate * x,
            Self::Bernoulli { p } => log(if x == 0.0 { 1.0 - p } else { p }),
            Self::Uniform { .. } | Self::Data(_) => 0.0,
            Self::Laplace { mean, scale } => -(x - mean).abs() / scale,
            Self::Poisson { mean } => x * log(mean) - mean - libm::lgamma(x + 1.0),
        }
    }

    /// The least and the largest possible value.
    pub fn support(&self) -> (f64, f64) {
        match *self {
            Self::Normal { .. } | Self::Laplace { .. } => (f64::NEG_INFINITY, f64::INFINITY),
            Self::Exponential { .. } | Self::Poisson { .. } => (0.0, f64::INFINITY),
            Self::Bernoulli { p } => (p.floor(), p.ceil()),
            Self::Uniform { low, high } => (low, high),
            Self::Data(ref values) => (values[0], values[values.len() - 1]),
        }
    }

    /// Where the mass lies, and about how far it spreads.
    pub fn centre_and_scale(&self) -> (f64, f64) {
        match *self {
            Self::Normal { mean, sd: scale } | Self::Laplace { mean, scale } => (mean, scale),
            Self::Exponential { rate } => (0.0, 1.0 / rate),
            Self::Bernoulli { p } => (p.floor(), 1.0),
            Self::Uniform { low, high } => (low, high - low),
            Self::Poisson { mean } => (mean.floor(), mean.sqrt().ceil()),
            Self::Data(ref values) => (values[0], values[values.len() - 1] - values[0]),
        }
    }

    pub fn is_discrete(&self) -> bool {
        matches!(&self, Self::Bernoulli { .. } | Self::Poisson { .. } | Self::Data(_))
    }
}
