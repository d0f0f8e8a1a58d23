//! How far a sum may be off when its terms were rounded for print.

/// A sum that is off by less than this share, as when a file holds six digits, needs no remark.
pub const NEGLIGIBLE: f64 = 1e-5;
/// The most by which a number with four decimals is off, and a margin for the arithmetic.
const HALF_A_DIGIT: f64 = 5.000_001e-5;
/// No number of terms excuses a sum that is off by a larger share.
const MOST: f64 = 0.02;

/// For the sum of `terms` probabilities.
pub fn of_probabilities(terms: usize) -> f64 {
    (HALF_A_DIGIT * terms as f64).min(MOST)
}

/// For a diagonal entry and `terms` rates that sum to `total`, each with four decimals or four significant digits.
pub fn of_rates(terms: usize, total: f64) -> f64 {
    (HALF_A_DIGIT * (terms + 1) as f64).min(MOST * total).max(20.0 * HALF_A_DIGIT * total)
}
