//! Counts and lists the ways to fill sites.

use crate::error::Result;

/// The binomial coefficient, as a real number.
pub fn ways(total: usize, chosen: usize) -> f64 {
    statrs::function::factorial::binomial(total as u64, chosen as u64)
}

/// Visits every row of `width` whole values, each at most `largest`, that has this `total` if one is given.
pub fn each_filling(
    width: usize,
    largest: usize,
    total: Option<usize>,
    visit: &mut dyn FnMut(&[f64]) -> Result<()>,
) -> Result<()> {
    // An odometer. With a total, what a carry frees is put back as low as it will go.
    let mut values = vec![0.0; width];
    let (largest, mut spare) = (largest as f64, total.unwrap_or(0) as f64);
    loop {
        for value in &mut values {
            let added = spare.min(largest - *value);
            (*value, spare) = (*value + added, spare - added);
        }
        visit(&values)?;
        let mut freed = 0.0;
        let raised = values.iter_mut().any(|value| {
            let can_rise = *value < largest && (total.is_none() || freed > 0.0);
            (freed, *value) = if can_rise { (freed - 1.0, *value + 1.0) } else { (freed + *value, 0.0) };
            can_rise
        });
        if !raised {
            return Ok(());
        }
        spare = if total.is_some() { freed } else { 0.0 };
    }
}

/// Visits every order of `values`, which must be sorted.
pub fn each_order(mut values: Vec<f64>, visit: &mut dyn FnMut(&[f64]) -> Result<()>) -> Result<()> {
    loop {
        visit(&values)?;
        let Some(rise) = values.windows(2).rposition(|pair| pair[0] < pair[1]) else { return Ok(()) };
        let next = rise + values[rise..].iter().rposition(|&value| value > values[rise]).unwrap_or(0);
        values.swap(rise, next);
        values[rise + 1..].reverse();
    }
}
