//! What one stage of a round hands to the next, for each of its clones.

use std::mem::MaybeUninit;

/// Room on the stack, which is not cleared first: that would take a few percent of a fast jump.
#[repr(align(64))]
pub struct Stage<T, const N: usize>([MaybeUninit<T>; N]);

impl<T: Copy, const N: usize> Stage<T, N> {
    #[inline(always)]
    pub fn new() -> Self {
        Self([MaybeUninit::uninit(); N])
    }

    /// Holds `item(place)` for each of so many places.
    #[inline(always)]
    pub fn fill(&mut self, count: usize, mut item: impl FnMut(usize) -> T) -> &mut [T] {
        let slots = &mut self.0[..count];
        for (place, slot) in slots.iter_mut().enumerate() {
            slot.write(item(place));
        }
        // SAFETY: all of them have been written.
        unsafe { std::slice::from_raw_parts_mut(slots.as_mut_ptr().cast(), count) }
    }
}
