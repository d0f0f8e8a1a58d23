//! A state's values in as few bits as they need: the form in which states are stored, listed and sent.

use super::process::Model;
use serde::{Deserialize, Serialize};

/// Value i takes `bits` bits from bit i·`bits` of a row of words on.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Packing {
    pub width: usize,
    /// A power of two. Below 64 a value is a whole number, and at 64 a double.
    pub bits: usize,
}

impl Packing {
    pub fn new(width: usize, largest_value: Option<u64>) -> Self {
        Self { width, bits: largest_value.map_or(64, |top| (64 - top.leading_zeros()).next_power_of_two() as usize) }
    }

    pub fn of(model: &dyn Model) -> Self {
        Self::new(model.width(), model.largest_value())
    }

    pub fn words(self) -> usize {
        (self.width * self.bits).div_ceil(64)
    }

    fn code(self, value: f64) -> u64 {
        // Adding 0 turns −0 into 0.
        if self.bits == 64 { (value + 0.0).to_bits() } else { value as u32 as u64 }
    }

    pub fn set(self, row: &mut [u64], place: usize, value: f64) {
        let (word, shift, mask) = (place * self.bits / 64, place * self.bits % 64, u64::MAX >> (64 - self.bits));
        row[word] = row[word] & !(mask << shift) | self.code(value) << shift;
    }

    pub fn pack(self, values: &[f64], row: &mut [u64]) {
        for (word, values) in row.iter_mut().zip(values.chunks(64 / self.bits)) {
            *word =
                values.iter().rev().fold(0, |word: u64, &value| word.wrapping_shl(self.bits as u32) | self.code(value));
        }
    }

    #[inline(always)]
    pub fn get(self, row: &[u64], place: usize) -> f64 {
        let code = row[place * self.bits / 64] >> (place * self.bits % 64) & u64::MAX >> (64 - self.bits);
        if self.bits == 64 { f64::from_bits(code) } else { (code as u32).into() }
    }

    #[inline]
    pub fn unpack(self, row: &[u64], values: &mut [f64]) {
        if self.bits == 64 {
            return values.iter_mut().zip(&row[..self.width]).for_each(|(value, &bits)| *value = f64::from_bits(bits));
        }
        values[..self.width].iter_mut().enumerate().for_each(|(place, value)| *value = self.get(row, place));
    }
}
