//! The plain kernel for lattices with any number of site values: one unit for each position of the rules' window.

use super::{LONGEST_RULE, Lattice};
use crate::engine::Kernel;
use crate::error::Result;
use crate::models::tree::{Tilted, Tree, Units, Value};
use crate::process::tilt_drift;
use std::ops::Deref;
use std::sync::Arc;

pub struct TiltedLattice<L> {
    lattice: L,
    span: usize,
    /// One for each rule; empty at k = 0.
    channels: Vec<Tilted>,
}

impl<L: Deref<Target = Lattice>> TiltedLattice<L> {
    pub fn untilted(lattice: L) -> Self {
        Self { span: lattice.span(), lattice, channels: Vec::new() }
    }
}

pub fn kernel(lattice: Arc<Lattice>, k: f64) -> Result<Box<dyn Kernel>> {
    let tilt = |rule: &super::Rule| tilt_drift(k, rule.drift).and_then(|_| Tilted::new(rule.rate, k, rule.increment));
    let (channels, sites) = (lattice.rules.iter().map(tilt).collect::<Result<_>>()?, lattice.sites);
    Ok(Box::new(Tree::new(TiltedLattice { channels, ..TiltedLattice::untilted(lattice) }, sites, k)))
}

impl<L: Deref<Target = Lattice> + Send + Sync> Units for TiltedLattice<L> {
    type Value = u8;

    fn units(&self) -> usize {
        self.lattice.sites
    }

    #[inline(always)]
    fn channels<V: Value>(
        &self,
        values: &[V],
        position: usize,
        mut visit: impl FnMut(Tilted, &[(usize, f64)]),
    ) -> Result<f64> {
        let (lattice, mut drift) = (&*self.lattice, 0.0);
        let holds = |(offset, wanted): (usize, &Option<u8>)| {
            wanted.is_none_or(|wanted| values[lattice.site(position, offset)].into() == f64::from(wanted))
        };
        for (index, rule) in lattice.rules.iter().enumerate() {
            if rule.positions.contains(&position) && rule.from.iter().enumerate().all(holds) {
                let mut changes = [(0, 0.0); LONGEST_RULE];
                for (change, &(offset, new)) in changes.iter_mut().zip(&rule.changes) {
                    *change = (lattice.site(position, offset), new.into());
                }
                let untilted = Tilted { rate: rule.rate, excess: 0.0, increment: rule.increment };
                visit(self.channels.get(index).copied().unwrap_or(untilted), &changes[..rule.changes.len()]);
                drift += rule.drift;
            }
        }
        Ok(drift)
    }

    #[inline(always)]
    fn dependents(&self, site: usize, mut visit: impl FnMut(usize)) {
        (0..self.span)
            .rev()
            .for_each(|back| visit(self.lattice.site(site, (self.lattice.sites - back) % self.lattice.sites)));
    }
}
