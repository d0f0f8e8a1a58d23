//! The distributions of a draw, and their exponential tilts in closed form.

use crate::expr::{Binary, Expr, Unary};
use crate::numeric::random::{Stream, unit};
use libm::{exp, expm1, lgamma, log, log1p, pow};
use rand::Rng;
use rand_distr::{Binomial, Exp1, Gamma, Poisson, StandardNormal};
use statrs::function::gamma::{gamma_lr, gamma_ur};
use std::f64::consts::{SQRT_2, TAU};
use std::sync::Arc;

/// The largest count that is still exact.
const LARGEST_COUNT: f64 = 1e15;

/// By bisection in log x, which keeps its digits far out in both tails, as the quantile of `statrs` does not.
fn gamma_quantile(shape: f64, tail: f64, is_upper: bool) -> f64 {
    let lies_below = |x: f64| {
        // `statrs` takes a small x for 0.
        let near_zero = (x < 1e-12).then(|| exp(shape * log(x) - lgamma(shape + 1.0)));
        if is_upper {
            near_zero.map_or_else(|| gamma_ur(shape, x), |lower| 1.0 - lower) > tail
        } else {
            near_zero.unwrap_or_else(|| gamma_lr(shape, x)) < tail
        }
    };
    let halved = |[low, high]: [f64; 2], _| {
        let middle = 0.5 * (low + high);
        if lies_below(exp(middle)) { [middle, high] } else { [low, middle] }
    };
    exp((0..50).fold([-700.0, log(2e3 + 4.0 * shape)], halved)[0])
}

/// The numbers that pick one law of a family, in the order of [`Law::keys`]. The uniform and Laplace's laws have the
/// tilt θ as a third.
pub type Keys = [f64; 3];

#[derive(Clone, Debug)]
pub enum Law {
    Normal,
    Exponential,
    Bernoulli,
    Uniform,
    Laplace,
    Poisson,
    Gamma,
    Weibull,
    Lognormal,
    Pareto,
    Binomial,
    /// Each of these measured values with the same chance. They are sorted, and there is at least one.
    Data(Arc<Vec<f64>>),
}

impl Law {
    /// The names of its keys, with their defaults.
    pub fn keys(&self) -> &'static [(&'static str, Option<f64>)] {
        match self {
            Self::Normal => &[("mean", Some(0.0)), ("sd", Some(1.0))],
            Self::Exponential => &[("rate", Some(1.0))],
            Self::Bernoulli => &[("p", None)],
            Self::Uniform => &[("low", Some(0.0)), ("high", Some(1.0))],
            Self::Laplace => &[("mean", Some(0.0)), ("scale", Some(1.0))],
            Self::Poisson => &[("mean", None)],
            Self::Gamma | Self::Weibull | Self::Pareto => &[("shape", None), ("scale", Some(1.0))],
            Self::Lognormal => &[("mu", Some(0.0)), ("sigma", Some(1.0))],
            Self::Binomial => &[("n", None), ("p", None)],
            Self::Data(_) => &[],
        }
    }

    /// The place of a key that is out of its range, and what it must be. With `may_vanish`, a spread or a count of 0 is
    /// allowed, as for a sum of no terms.
    pub fn fault(&self, keys: Keys, may_vanish: bool) -> Option<(usize, &'static str)> {
        let [first, second, _] = keys;
        let (above, least) =
            (|place: usize| (place, keys[place] > 0.0, "above 0"), if may_vanish { 0.0 } else { 1e-100 });
        let spread = |place: usize| (place, keys[place] >= least, if may_vanish { "at least 0" } else { "above 0" });
        let chance = |place: usize| (place, (0.0..=1.0).contains(&keys[place]), "a probability, from 0 to at most 1");
        let count = (0, first <= LARGEST_COUNT, "at most 1e15");
        let rules = match self {
            Self::Normal | Self::Laplace | Self::Lognormal => [spread(1); 2],
            Self::Exponential => [above(0); 2],
            Self::Bernoulli => [chance(0); 2],
            Self::Uniform => [(1, second - first >= least, "above `low`"); 2],
            Self::Poisson => [spread(0), count],
            Self::Gamma => [spread(0), spread(1)],
            Self::Weibull | Self::Pareto => [above(0), above(1)],
            Self::Binomial => {
                [(0, first >= 0.0 && first.fract() == 0.0 && count.1, "a whole number from 0 to 1e15"), chance(1)]
            }
            Self::Data(_) => return None,
        };
        let infinite = keys.iter().position(|key| !key.is_finite()).map(|place| (place.min(1), "a finite number"));
        infinite.or(rules.into_iter().find(|rule| !rule.1).map(|rule| (rule.0, rule.2)))
    }

    /// The keys of the law tilted by exp(θ·z + c·z²), and the log of the mean of that factor, which is +∞ where it
    /// diverges. `None` if they have no closed form.
    pub fn tilted(&self, keys: &[Expr; 3], theta: Expr, square: Expr) -> Option<([Expr; 3], Expr)> {
        let ([first, second, _], number, theta) = (keys.clone(), Expr::constant, || theta.clone());
        let log_of = |own: Expr| own.combine(Binary::Max, number(0.0)).apply(Unary::Log);
        let exp_of = |own: Expr| own.apply(Unary::Exp);
        // The chance of a success, and the log of its moment, with no overflow.
        let coin = |p: Expr| {
            let top = theta().combine(Binary::Max, number(0.0));
            let success = p.clone() * exp_of(theta() - top.clone());
            let total = success.clone() + (number(1.0) - p) * exp_of(number(0.0) - top.clone());
            (success / total.clone(), top + log_of(total))
        };
        let (first, second, log_moment) = match self {
            _ if (theta().as_constant(), square.as_constant()) == (Some(0.0), Some(0.0)) => {
                (first, second, number(0.0))
            }
            Self::Normal => {
                let (variance, twice) = (second.clone() * second.clone(), number(2.0) * square.clone());
                let narrowing = number(1.0) - twice.clone() * variance.clone();
                let push = theta() + twice * first.clone();
                let shift = push.clone() * variance / narrowing.clone();
                let at_mean = (theta() + square * first.clone()) * first.clone();
                let log_moment = at_mean + number(0.5) * (push * shift.clone() - log_of(narrowing.clone()));
                (first + shift, second / narrowing.apply(Unary::Sqrt), log_moment)
            }
            _ if square.as_constant() != Some(0.0) => return None,
            Self::Exponential => (first.clone() - theta(), second, number(0.0) - log_of(number(1.0) - theta() / first)),
            Self::Gamma => {
                let left = number(1.0) - theta() * second.clone();
                (first.clone(), second / left.clone(), number(0.0) - first * log_of(left))
            }
            Self::Poisson => (first.clone() * exp_of(theta()), second, first * (exp_of(theta()) - number(1.0))),
            Self::Bernoulli => (coin(first.clone()).0, second, coin(first).1),
            Self::Binomial => (first.clone(), coin(second.clone()).0, first * coin(second).1),
            Self::Laplace => {
                let left = number(1.0) - (theta() * second.clone()).apply(Unary::Square);
                return Some(([first.clone(), second, theta()], theta() * first - log_of(left)));
            }
            Self::Uniform => {
                let decay = theta().apply(Unary::Abs) * (second.clone() - first.clone());
                let series = decay.clone() * (decay.clone() / number(24.0) - number(0.5));
                let whole = log_of((number(1.0) - exp_of(number(0.0) - decay.clone())) / decay.clone());
                let rest = decay.combine(Binary::Less, number(3e-3)).choose(series, whole);
                let end = (theta() * first.clone()).combine(Binary::Max, theta() * second.clone());
                return Some(([first, second, theta()], end + rest));
            }
            Self::Weibull | Self::Lognormal | Self::Pareto | Self::Data(_) => return None,
        };
        Some(([first, second, number(0.0)], log_moment))
    }

    /// `keys` gives those of each place. A draw is NaN if they are out of range.
    #[inline(always)]
    pub fn fill(&self, keys: impl Fn(usize) -> Keys, stream: &mut Stream, out: &mut [f64]) {
        macro_rules! each {
            (|$keys:pat_param| $draw:expr) => {
                for (place, out) in out.iter_mut().enumerate() {
                    let $keys = keys(place);
                    *out = $draw;
                }
            };
        }
        let normal = |stream: &mut Stream| stream.sample::<f64, _>(StandardNormal);
        let exponential = |stream: &mut Stream| stream.sample::<f64, _>(Exp1);
        let or_none = |is_none: bool| if is_none { 0.0 } else { f64::NAN };
        match self {
            Self::Normal => each!(|[mean, sd, _]| mean + sd * normal(stream)),
            Self::Exponential => each!(|[rate, ..]| exponential(stream) / rate),
            Self::Bernoulli => each!(|[p, ..]| f64::from(u8::from(unit(stream.random()) < p))),
            Self::Uniform => each!(|[low, high, theta]| match (theta, unit(stream.random())) {
                (0.0, share) => low + (high - low) * share,
                (_, share) =>
                    (if theta > 0.0 { high } else { low }) + log1p(expm1(-theta.abs() * (high - low)) * share) / theta,
            }),
            Self::Laplace => each!(|[mean, scale, theta]| {
                mean + exponential(stream) / (1.0 / scale - theta) - exponential(stream) / (1.0 / scale + theta)
            }),
            Self::Poisson => {
                each!(|[mean, ..]| Poisson::new(mean).map_or(or_none(mean == 0.0), |law| stream.sample(law)))
            }
            Self::Gamma => each!(|[shape, scale, _]| Gamma::new(shape, scale)
                .map_or(or_none(shape * scale == 0.0), |law| stream.sample(law))),
            Self::Weibull => each!(|[shape, scale, _]| scale * pow(exponential(stream), 1.0 / shape)),
            Self::Lognormal => each!(|[mu, sigma, _]| exp(mu + sigma * normal(stream))),
            Self::Pareto => each!(|[shape, scale, _]| scale * exp(exponential(stream) / shape)),
            Self::Binomial => {
                each!(|[n, p, _]| Binomial::new(n as u64, p).map_or(f64::NAN, |law| stream.sample(law) as f64))
            }
            Self::Data(values) => each!(|_| values[stream.random_range(0..values.len())]),
        }
    }

    /// The log of the density or the mass; for data, that of one value.
    pub fn log_density(&self, [first, second, _]: Keys, x: f64) -> f64 {
        let gauss = |x: f64| -0.5 * ((x - first) / second).powi(2) - log(second * TAU.sqrt());
        let times_log = |count: f64, chance: f64| if count == 0.0 { 0.0 } else { count * log(chance) };
        match self {
            Self::Normal => gauss(x),
            Self::Lognormal => gauss(log(x)) - log(x),
            Self::Exponential => log(first) - first * x,
            Self::Bernoulli => log(if x == 0.0 { 1.0 - first } else { first }),
            Self::Uniform => -log(second - first),
            Self::Laplace => -(x - first).abs() / second - log(2.0 * second),
            Self::Poisson => times_log(x, first) - first - lgamma(x + 1.0),
            Self::Gamma => (first - 1.0) * log(x / second) - x / second - lgamma(first) - log(second),
            Self::Weibull => log(first / second) + (first - 1.0) * log(x / second) - pow(x / second, first),
            Self::Pareto => log(first / second) - (first + 1.0) * log(x / second),
            Self::Binomial => {
                let ways = lgamma(first + 1.0) - lgamma(x + 1.0) - lgamma(first - x + 1.0);
                ways + times_log(x, second) + times_log(first - x, 1.0 - second)
            }
            Self::Data(values) => -log(values.len() as f64),
        }
    }

    /// The value that a draw exceeds with the chance `tail`, or if not `is_upper` falls short of. `None` for a
    /// discrete law.
    pub fn quantile(&self, [first, second, _]: Keys, tail: f64, is_upper: bool) -> Option<f64> {
        let (sign, exponential) = if is_upper { (1.0, -log(tail)) } else { (-1.0, -log1p(-tail)) };
        let gauss = || first + sign * second * SQRT_2 * statrs::function::erf::erfc_inv(2.0 * tail);
        Some(match self {
            Self::Normal => gauss(),
            Self::Lognormal => exp(gauss()),
            Self::Exponential => exponential / first,
            Self::Uniform => {
                (if is_upper { second } else { first })
                    - sign * tail.max(f64::EPSILON * f64::from(u8::from(is_upper))) * (second - first)
            }
            Self::Laplace => first - sign * second * log(2.0 * tail),
            Self::Weibull => second * pow(exponential, 1.0 / first),
            Self::Pareto => second * exp(exponential / first),
            Self::Gamma => second * gamma_quantile(first, tail, is_upper),
            Self::Bernoulli | Self::Poisson | Self::Binomial | Self::Data(_) => return None,
        })
    }

    /// The least and the largest possible value. Keys that are NaN may be anything.
    pub fn support(&self, [first, second, _]: Keys) -> [f64; 2] {
        let [low, high] = match self {
            Self::Normal | Self::Laplace => [f64::NAN; 2],
            Self::Exponential | Self::Poisson | Self::Gamma | Self::Weibull | Self::Lognormal => [0.0, f64::NAN],
            Self::Bernoulli => [first.floor().max(0.0), first.ceil().min(1.0)],
            Self::Uniform => [first, second],
            Self::Pareto => [second.max(0.0), f64::NAN],
            Self::Binomial => [0.0, first],
            Self::Data(values) => [values[0], values[values.len() - 1]],
        };
        [low.max(f64::NEG_INFINITY), high.min(f64::INFINITY)]
    }

    /// Where the mass lies, and about how far it spreads.
    pub fn centre_and_scale(&self, [first, second, _]: Keys) -> (f64, f64) {
        match self {
            Self::Normal | Self::Laplace => (first, second),
            Self::Exponential => (0.0, 1.0 / first),
            Self::Bernoulli | Self::Data(_) => (first.floor(), 1.0),
            Self::Uniform => (first, second - first),
            Self::Poisson => (first.floor(), first.sqrt().ceil()),
            Self::Binomial => ((first * second).floor(), first.sqrt().ceil()),
            Self::Gamma => (0.0, first * second),
            Self::Weibull | Self::Pareto => (0.0, second),
            Self::Lognormal => (0.0, exp(first)),
        }
    }

    pub fn is_discrete(&self) -> bool {
        matches!(self, Self::Bernoulli | Self::Poisson | Self::Binomial | Self::Data(_))
    }
}
