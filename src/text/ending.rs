//! Tells whether a last line with no line ending was cut short, by holding it against the rows before.

use super::row::Row;

/// Fewer rows than this say little about how a file writes its numbers.
const MANY_ROWS: usize = 20;
/// After this many rows only every `STRIDE`th line is looked at, which saves a tenth of the time of reading.
const ENOUGH_ROWS: usize = 1000;
const STRIDE: usize = 61;

#[derive(Clone, Copy, PartialEq)]
pub enum Verdict {
    Whole,
    /// Nothing speaks against the line, but a cut would not show.
    Unknown,
    LikelyCut,
    Cut,
}

/// How a number is written: the digits after its decimal mark and in its exponent.
#[derive(Clone, Copy, Default, PartialEq)]
struct Shape {
    decimals: usize,
    exponent: usize,
}

/// Also tells whether the decimals end in 0. `None` for a word or a broken number.
fn shape(cell: &str) -> Option<(Shape, bool)> {
    let digits = |bytes: &[u8]| bytes.iter().rev().take_while(|byte| byte.is_ascii_digit()).count();
    let bytes = cell.as_bytes();
    let last = digits(bytes);
    let (mantissa, exponent, decimals) = match &bytes[..bytes.len() - last] {
        [] | [.., b'e' | b'E' | b'd' | b'D' | b'+' | b'-'] if last == 0 => return None,
        [mantissa @ .., b'e' | b'E' | b'd' | b'D', b'+' | b'-'] | [mantissa @ .., b'e' | b'E' | b'd' | b'D'] => {
            (mantissa, last, digits(mantissa))
        }
        _ => (bytes, 0, last),
    };
    let marked = matches!(mantissa[..mantissa.len() - decimals].last(), Some(b'.' | b','));
    let shape = Shape { decimals: if marked { decimals } else { 0 }, exponent };
    (marked || decimals > 0).then_some((shape, shape.decimals > 0 && mantissa.ends_with(b"0")))
}

/// What the rows so far have in common at their ends.
#[derive(Default)]
pub struct Endings {
    rows: usize,
    narrowest: usize,
    numbers: usize,
    with_exponent: usize,
    fewest_decimals: usize,
    /// The shape of the latest numbers, and how many in a row had it.
    shape: Shape,
    run: usize,
    /// Whether one of those was padded with a 0, which only a fixed format does.
    padded: bool,
}

impl Endings {
    #[inline]
    pub fn add(&mut self, row: &Row) {
        if self.rows < ENOUGH_ROWS || row.line.is_multiple_of(STRIDE) {
            self.look_at(row);
        }
    }

    fn look_at(&mut self, row: &Row) {
        let width = row.width();
        self.narrowest = if self.rows == 0 { width } else { self.narrowest.min(width) };
        self.rows += 1;
        let Some((shape, padded)) = shape(row.cell(width.saturating_sub(1))) else { return };
        // The first row may be a line of sizes or of labels.
        self.fewest_decimals = if self.numbers < 2 { shape.decimals } else { self.fewest_decimals.min(shape.decimals) };
        self.numbers += 1;
        self.with_exponent += usize::from(shape.exponent > 0);
        if shape != self.shape {
            (self.shape, self.run, self.padded) = (shape, 0, false);
        }
        self.run += 1;
        self.padded |= padded;
    }

    /// With `ragged`, rows may differ in their number of cells.
    pub fn judge(&self, row: &Row, ragged: bool) -> Verdict {
        if row.width() < self.narrowest {
            return if ragged { Verdict::Unknown } else { Verdict::Cut };
        }
        if self.rows == 0 || self.numbers < self.rows {
            return Verdict::Unknown;
        }
        let cell = row.cell(row.width().saturating_sub(1));
        let Some((own, _)) = shape(cell) else {
            let begun = cell.chars().all(|c| c.is_ascii_digit() || "+-.,eEdD".contains(c));
            return if begun && !ragged { Verdict::Cut } else { Verdict::Unknown };
        };
        let (many, uniform) = (self.rows >= MANY_ROWS, self.run + 1 >= self.rows);
        let shorter = own.exponent < self.shape.exponent && own.decimals <= self.shape.decimals
            || own.exponent == 0 && own.decimals < self.shape.decimals;
        // A short table may be typed, with each row in its own style.
        let in_style = |(other, _): (Shape, bool)| other.decimals == 0 || other.decimals == self.shape.decimals;
        let styled = self.run > 1 && row.cells().take(row.width().saturating_sub(1)).filter_map(shape).all(in_style);
        if uniform && self.padded && (many || self.shape.decimals >= 4 && styled) {
            return if shorter { Verdict::Cut } else { Verdict::Whole };
        }
        let lost_exponent = self.with_exponent == self.rows && own.exponent < self.shape.exponent.min(2);
        let lost_digits = own.exponent == 0 && own.decimals + 3 < self.fewest_decimals;
        let unlike = uniform && shorter && self.shape.decimals >= 3 && self.rows >= 5;
        if unlike || many && (lost_exponent || lost_digits) { Verdict::LikelyCut } else { Verdict::Unknown }
    }
}
