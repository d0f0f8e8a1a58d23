//! The matches of each rule, which give the rates without the guide, and f.

use super::sites::{self, CENTRE, around, site_at};
use crate::kernels::bits::strip::Strip;
use crate::kernels::bits::words::BitRule;
use crate::numeric::math::count_to_real;
use crate::tilt::Local;

/// Rules of up to this span have a shorter way.
const SHORT: usize = 3;

pub struct Counter {
    pub rules: Vec<BitRule>,
    span: usize,
    /// For each site and then each rule, the bits of its surroundings where a move from it can make or end a match.
    watched: Vec<u64>,
}

impl Counter {
    pub fn new(lattice: &Strip, rules: Vec<BitRule>) -> Self {
        let (span, mut watched) = (lattice.span(), Vec::new());
        for site in 0..lattice.sites {
            watched.extend(rules.iter().map(|rule| {
                let allowed =
                    |bit: &usize| site_at(lattice, site + bit, CENTRE).is_some_and(|own| rule.positions.contains(&own));
                sites::starts(lattice, span, span).filter(allowed).map(|bit| 1 << bit).sum::<u64>()
            }));
        }
        Self { rules, span, watched }
    }

    pub fn count(&self, words: &[u64], counts: &mut [u64]) {
        for (count, rule) in counts.iter_mut().zip(&self.rules) {
            let found =
                |position: usize| rule.matches(1, self.span, |offset| around(words, position) >> (CENTRE + offset));
            *count = rule.positions.clone().map(found).sum();
        }
    }

    /// Follows a move from `site`, by its surroundings before and after.
    #[inline(always)]
    pub fn follow(&self, counts: &mut [u64], site: usize, [before, after]: [u64; 2]) {
        let each = counts.iter_mut().zip(&self.rules).zip(&self.watched[site * self.rules.len()..]);
        if self.span > SHORT {
            for ((count, rule), &allowed) in each {
                let found =
                    |bits: u64| u64::from(rule.matches(allowed, self.span, |offset| bits >> offset).count_ones());
                *count = *count + found(after) - found(before);
            }
            return;
        }
        // Both fit in one word. The box keeps a few rules from being turned into a long stretch of vector code.
        let both = after << 32 | before & u64::from(u32::MAX);
        for ((count, rule), &allowed) in each {
            let found = std::hint::black_box(rule.matches(allowed << 32 | allowed, SHORT, |offset| both >> offset));
            *count = *count + u64::from((found >> 32).count_ones()) - u64::from((found as u32).count_ones());
        }
    }

    #[inline(always)]
    pub fn totals(&self, counts: &[u64]) -> Local {
        let mut local = Local::default();
        self.rules.iter().zip(counts).for_each(|(rule, &count)| rule.add_to(&mut local, count_to_real(count)));
        local
    }
}
