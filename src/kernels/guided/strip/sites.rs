//! The sites as one run of bits, padded so that the surroundings of any site are a single shift away.

use crate::kernels::bits::strip::Strip;
use crate::model::lattice::LONGEST_RULE;

/// The bit of [`around`] that holds the site itself.
pub const CENTRE: usize = LONGEST_RULE;

/// The padding repeats a ring, and is empty beyond an open end.
pub struct Sites {
    pub words: usize,
    /// The (word, bits) of each site's copies, which never lie in more than two words. It runs on round a ring.
    copies: Vec<[(usize, u64); 2]>,
}

/// The site at `place`, which counts from `back` sites before the first.
pub fn site_at(lattice: &Strip, place: usize, back: usize) -> Option<usize> {
    let site = place as isize - back as isize;
    (lattice.ring || (0..lattice.sites as isize).contains(&site))
        .then(|| site.rem_euclid(lattice.sites as isize) as usize)
}

/// The bits of [`around`] at which a stretch of `length` sites starts if it meets the `width` from the centre on.
pub fn starts(lattice: &Strip, length: usize, width: usize) -> impl Iterator<Item = usize> {
    // A small ring would show a stretch twice.
    (CENTRE + 1 - length..CENTRE + width).take(if lattice.ring { lattice.sites } else { usize::MAX })
}

#[inline(always)]
pub fn around(words: &[u64], site: usize) -> u64 {
    let pair = &words[site / 64..][..2];
    pair[0] >> (site % 64) | pair[1] << 1 << (63 - site % 64)
}

pub fn is_filled(words: &[u64], site: usize) -> bool {
    around(words, site) >> CENTRE & 1 == 1
}

impl Sites {
    pub fn new(lattice: &Strip) -> Self {
        let mut copies = vec![[(0, 0); 2]; lattice.sites];
        for bit in 0..lattice.sites + 63 {
            if let Some(site) = site_at(lattice, bit, CENTRE) {
                let own = &mut copies[site];
                let free = usize::from(own[0].1 != 0 && own[0].0 != bit / 64);
                own[free] = (bit / 64, own[free].1 | 1 << (bit % 64));
            }
        }
        (0..LONGEST_RULE).for_each(|site| copies.push(copies[site]));
        Self { words: lattice.sites.div_ceil(64) + 1, copies }
    }

    #[inline(always)]
    pub fn flip(&self, words: &mut [u64], site: usize) {
        for (word, bits) in self.copies[site] {
            words[word] ^= bits;
        }
    }
}
