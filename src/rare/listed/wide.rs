//! Numbers that are not negative, with the digits of a double and a far wider range.

use std::f64::consts::LN_2;
use std::ops::{Add, AddAssign, Div, Mul};

/// 2²⁵⁶, and its square.
const EDGE: f64 = f64::from_bits((1023 + 256) << 52);
const UNIT: f64 = EDGE * EDGE;

/// `digits` × [`UNIT`]^`scale`, with `digits` between 1/[`EDGE`] and [`EDGE`] or 0.
#[derive(Clone, Copy, Debug)]
pub struct Wide {
    digits: f64,
    scale: i64,
}

impl Wide {
    pub const ZERO: Self = Self { digits: 0.0, scale: i64::MIN / 4 };
    pub const ONE: Self = Self { digits: 1.0, scale: 0 };

    pub fn new(value: f64) -> Self {
        let once = Self::tidy(value, 0);
        Self::tidy(once.digits, once.scale)
    }

    pub fn from_log(log: f64) -> Self {
        let scale = (log / (512.0 * LN_2)).round();
        if log.is_finite() { Self::tidy(libm::exp(log - scale * 512.0 * LN_2), scale as i64) } else { Self::ZERO }
    }

    #[inline(always)]
    fn tidy(digits: f64, scale: i64) -> Self {
        match digits {
            _ if (1.0 / EDGE..=EDGE).contains(&digits) => Self { digits, scale },
            _ if digits > EDGE => Self { digits: digits / UNIT, scale: scale + 1 },
            _ if digits > 0.0 => Self { digits: digits * UNIT, scale: scale - 1 },
            _ => Self::ZERO,
        }
    }

    pub fn is_zero(self) -> bool {
        self.digits == 0.0
    }

    pub fn log(self) -> f64 {
        libm::log(self.digits) + self.scale as f64 * 512.0 * LN_2
    }

    /// This over `other`, as a double that may underflow or overflow.
    #[inline(always)]
    pub fn over(self, other: Self) -> f64 {
        match self.scale - other.scale {
            _ if self.is_zero() => 0.0,
            0 => self.digits / other.digits,
            apart => libm::scalbn(self.digits / other.digits, 512 * apart.clamp(-8, 8) as i32),
        }
    }
}

impl Add for Wide {
    type Output = Self;

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        match self.scale - other.scale {
            0 => Self::tidy(self.digits + other.digits, self.scale),
            1 => Self::tidy(self.digits + other.digits / UNIT, self.scale),
            -1 => Self::tidy(self.digits / UNIT + other.digits, other.scale),
            2.. => self,
            _ => other,
        }
    }
}

impl AddAssign for Wide {
    #[inline(always)]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl Mul for Wide {
    type Output = Self;

    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        Self::tidy(self.digits * other.digits, self.scale + other.scale)
    }
}

impl Div for Wide {
    type Output = Self;

    /// `other` must not be 0.
    #[inline(always)]
    fn div(self, other: Self) -> Self {
        Self::tidy(self.digits / other.digits, self.scale - other.scale)
    }
}

impl std::iter::Sum for Wide {
    #[inline(always)]
    fn sum<I: Iterator<Item = Self>>(terms: I) -> Self {
        terms.fold(Self::ZERO, Add::add)
    }
}
