//! One number for each state of a block.

use bytemuck::{Pod, Zeroable};
use std::ops::{Deref, DerefMut};

const LINE: usize = 8;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
struct Line([f64; LINE]);

/// It begins on a cache line, since a vector that lies across two takes twice as long to load or store.
#[derive(Clone, Default)]
pub struct Column {
    lines: Vec<Line>,
    length: usize,
}

impl Column {
    pub fn filled(value: f64, length: usize) -> Self {
        Self { lines: vec![Line([value; LINE]); length.div_ceil(LINE)], length }
    }
}

impl Deref for Column {
    type Target = [f64];

    #[inline(always)]
    fn deref(&self) -> &[f64] {
        &bytemuck::cast_slice(&self.lines)[..self.length]
    }
}

impl DerefMut for Column {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [f64] {
        &mut bytemuck::cast_slice_mut(&mut self.lines)[..self.length]
    }
}
