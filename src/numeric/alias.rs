//! Walker's alias method, for many small tables laid end to end.

/// Room in which to make one table after another.
#[derive(Default)]
pub struct Workspace {
    slots: Vec<(f64, usize)>,
    short: Vec<usize>,
    tall: Vec<usize>,
}

impl Workspace {
    /// As [`table`].
    pub fn table(&mut self, weights: &[f64]) -> &[(f64, usize)] {
        let (Self { slots, short, tall }, count) = (self, weights.len());
        let total: f64 = weights.iter().sum();
        slots.clear();
        slots.extend(weights.iter().enumerate().map(|(own, weight)| (weight / total * count as f64, own)));
        short.resize(count + 1, 0);
        tall.resize(count + 1, 0);
        // Written always and kept by the counters: a branch here would be mispredicted.
        let (mut shorts, mut talls) = (0, 0);
        for &(share, slot) in slots.iter() {
            (short[shorts], tall[talls]) = (slot, slot);
            (shorts, talls) = (shorts + usize::from(share < 1.0), talls + 1 - usize::from(share < 1.0));
        }
        while shorts > 0 && talls > 0 {
            let (slot, filler) = (short[shorts - 1], tall[talls - 1]);
            slots[slot].1 = filler;
            slots[filler].0 -= 1.0 - slots[slot].0;
            let is_spent = usize::from(slots[filler].0 < 1.0);
            short[shorts - 1] = filler;
            (shorts, talls) = (shorts - 1 + is_spent, talls - is_spent);
        }
        slots
    }
}

/// For each slot, the share of it that stands for its own outcome, and the outcome that has the rest.
pub fn table(weights: &[f64]) -> Vec<(f64, usize)> {
    let mut workspace = Workspace::default();
    workspace.table(weights);
    workspace.slots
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
