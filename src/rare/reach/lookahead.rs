//! What a clone at one level promises: its chance to get to the target, as learned from a pilot run.
//!
//! Clones of equal height may be far from equally placed. One has more time left, or its customers wait in the slower
//! queue. A Poisson regression of what each clone went on to achieve, on its features, tells them apart.

use crate::numeric::linear::solve;
use crate::numeric::math::{add_scaled, dot};

/// The fit knows nothing beyond so many standard deviations from a feature's mean, so no clone is favoured for lying
/// farther out. One that is worse placed still loses promise, or those that are hopelessly late would take over.
const FARTHEST: f64 = 4.0;
/// With up to this many features that vary, their squares are terms too.
const MOST_SQUARED: usize = 6;
/// Pulls each coefficient towards that of the level above, as much as this many successes would. A pull towards 0 would
/// add up over the levels, and wear away the effect of a slow feature such as the time.
const RIDGE: f64 = 5.0;

#[derive(Clone, Copy)]
struct Term {
    feature: usize,
    mean: f64,
    spread: f64,
    is_squared: bool,
}

impl Term {
    #[inline]
    fn at(&self, features: &[f64]) -> f64 {
        let standard = (features[self.feature] - self.mean) / self.spread;
        if self.is_squared { (standard * standard).min(FARTHEST * FARTHEST) - 1.0 } else { standard }
    }
}

/// The log of the promise is linear in the terms.
#[derive(Clone, Default)]
pub struct Lookahead {
    intercept: f64,
    terms: Vec<(Term, f64)>,
}

/// One member of a pilot's pool.
pub struct Observation<'a> {
    pub features: &'a [f64],
    pub copies: f64,
    /// The sum of the promises with which its copies arrived, in some unit.
    pub gain: f64,
}

impl Lookahead {
    #[inline]
    pub fn log_promise(&self, features: &[f64]) -> f64 {
        let part =
            |&(term, coefficient): &(Term, f64)| (coefficient * term.at(features)).min(coefficient.abs() * FARTHEST);
        self.intercept + self.terms.iter().map(part).sum::<f64>()
    }

    /// The gains are in units of e^`log_unit`, chosen so that they add up to the effective number of successes.
    pub fn fit(seen: &[Observation], log_unit: f64, above: &Self) -> Self {
        let copies: f64 = seen.iter().map(|one| one.copies).sum();
        let mean =
            |of: &dyn Fn(&[f64]) -> f64| seen.iter().map(|one| one.copies * of(one.features)).sum::<f64>() / copies;
        let mut terms: Vec<Term> = Vec::new();
        for feature in 0..seen.first().map_or(0, |one| one.features.len()) {
            let centre = mean(&|own| own[feature]);
            let spread = mean(&|own| (own[feature] - centre).powi(2)).sqrt();
            let term = Term { feature, mean: centre, spread, is_squared: false };
            let repeats = |other: &Term| {
                seen.iter().all(|one| (other.at(one.features).abs() - term.at(one.features).abs()).abs() < 1e-9)
            };
            if spread > 1e-9 * centre.abs() && spread.is_finite() && !terms.iter().any(repeats) {
                terms.push(term);
            }
        }
        if terms.len() <= MOST_SQUARED {
            terms.extend(terms.clone().into_iter().map(|term| Term { is_squared: true, ..term }));
        }
        let mut fitted = Self::regress(seen, terms, above);
        // A promise that grows on both sides would spend the clones on outliers.
        let is_sound = |(term, coefficient): &(Term, f64)| !term.is_squared || *coefficient < 0.0;
        if !fitted.terms.iter().all(is_sound) {
            fitted = Self::regress(seen, fitted.terms.into_iter().filter(is_sound).map(|own| own.0).collect(), above);
        }
        Self { intercept: fitted.intercept + log_unit, ..fitted }
    }

    /// Newton's method, with no step larger than 1 in all.
    fn regress(seen: &[Observation], terms: Vec<Term>, above: &Self) -> Self {
        let (gain, copies) = seen.iter().fold((0.0, 0.0), |sums, one| (sums.0 + one.gain, sums.1 + one.copies));
        let inherited = |term: &Term| {
            let same =
                above.terms.iter().find(|own| own.0.feature == term.feature && !own.0.is_squared && !term.is_squared);
            same.map_or(0.0, |(own, coefficient)| (coefficient * term.spread / own.spread).clamp(-2.0, 2.0))
        };
        let priors: Vec<f64> = std::iter::once(0.0).chain(terms.iter().map(inherited)).collect();
        let (size, mut coefficients) = (priors.len(), vec![0.0; priors.len()]);
        coefficients[0] = libm::log(gain / copies);
        let row =
            |one: &Observation| std::iter::once(1.0).chain(terms.iter().map(|term| term.at(one.features))).collect();
        let rows: Vec<Vec<f64>> = seen.iter().map(row).collect();
        for _ in 0..20 {
            let (mut curvature, mut slope) = (vec![0.0; size * size], vec![0.0; size]);
            for place in 1..size {
                (curvature[place * size + place], slope[place]) =
                    (RIDGE, RIDGE * (priors[place] - coefficients[place]));
            }
            for (one, row) in seen.iter().zip(&rows) {
                let expected = one.copies * libm::exp(dot(row, &coefficients));
                add_scaled(&mut slope, one.gain - expected, row);
                curvature.chunks_exact_mut(size).zip(row).for_each(|(sums, own)| add_scaled(sums, expected * own, row));
            }
            let step =
                solve(curvature.chunks_exact(size).zip(slope).map(|(row, side)| [row, &[side]].concat()).collect());
            let length = dot(&step, &step).sqrt();
            if !length.is_finite() {
                break;
            }
            add_scaled(&mut coefficients, 1.0 / length.max(1.0), &step);
            if length < 1e-2 {
                break;
            }
        }
        Self { intercept: coefficients[0], terms: terms.into_iter().zip(coefficients[1..].iter().copied()).collect() }
    }
}
