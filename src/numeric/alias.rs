//! Walker's alias method, for many small tables laid end to end.

/// For each slot, the share of it that stands for its own outcome, and the outcome that has the rest.
pub fn table(weights: &[f64]) -> Vec<(f64, usize)> {
    let total: f64 = weights.iter().sum();
    let mut slots: Vec<(f64, usize)> =
        weights.iter().enumerate().map(|(own, weight)| (weight / total * weights.len() as f64, own)).collect();
    let (mut short, mut tall): (Vec<usize>, Vec<usize>) = (0..slots.len()).partition(|&slot| slots[slot].0 < 1.0);
    while let (Some(&filler), Some(slot)) = (tall.last(), short.pop()) {
        slots[slot].1 = filler;
        slots[filler].0 -= 1.0 - slots[slot].0;
        if slots[filler].0 < 1.0 {
            short.extend(tall.pop());
        }
    }
    slots
}

#[cfg(test)]
mod tests {
    #[test]
    fn shares_add_up_to_the_weights() {
        let weights = [3.0, 0.0, 1e-9, 0.5, 7.0, 2.0];
        let mut shares = [0.0; 6];
        for (own, (keep, other)) in super::table(&weights).into_iter().enumerate() {
            shares[own] += keep;
            shares[other] += 1.0 - keep;
        }
        let total: f64 = weights.iter().sum();
        for (share, weight) in shares.iter().zip(weights) {
            assert!((share / 6.0 - weight / total).abs() < 1e-15);
        }
    }
}
