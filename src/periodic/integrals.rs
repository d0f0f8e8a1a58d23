//! The integrals of a few curves on common pieces, so that one vector instruction serves them all.

use super::cells::Cells;
use super::curve::{Curve, TERMS};

/// The curves that fill a vector register.
pub const SIDE_BY_SIDE: usize = 4;

pub type Row = [f64; SIDE_BY_SIDE];

/// Polynomials in s = (t − `middle`)·`steepness`, by rising power.
#[repr(align(32))]
pub struct Piece {
    terms: [Row; TERMS + 1],
    middle: f64,
    steepness: f64,
}

impl Piece {
    /// From time 0 to a phase within this piece.
    #[inline(always)]
    pub fn to(&self, phase: f64) -> Row {
        let (s, c, mut row) = ((phase - self.middle) * self.steepness, &self.terms, [0.0; SIDE_BY_SIDE]);
        let square = s * s;
        for (lane, own) in row.iter_mut().enumerate() {
            let pair = |power: usize| c[power][lane] + s * c[power + 1][lane];
            *own =
                (pair(0) + square * pair(2)) + (square * square) * (pair(4) + square * (pair(6) + square * c[8][lane]));
        }
        row
    }
}

pub struct Integrals {
    cells: Cells,
    pieces: Vec<Piece>,
    /// Over the period.
    pub totals: Row,
}

impl Integrals {
    /// There are one to [`SIDE_BY_SIDE`] curves, of one period. The other lanes are 0.
    pub fn of(curves: &[&Curve]) -> Self {
        let mut cuts: Vec<f64> = curves.iter().flat_map(|curve| curve.ends()).chain([0.0]).collect();
        cuts.sort_by(f64::total_cmp);
        cuts.dedup();
        let piece = |span: &[f64]| {
            let (half, mut terms) = (0.5 * (span[1] - span[0]), [[0.0; SIDE_BY_SIDE]; TERMS + 1]);
            for (lane, curve) in curves.iter().enumerate() {
                terms.iter_mut().zip(curve.integral_over(span[0], half)).for_each(|(row, term)| row[lane] = term);
            }
            Piece { terms, middle: span[0] + half, steepness: 1.0 / half }
        };
        let totals = std::array::from_fn(|lane| curves.get(lane).map_or(0.0, |curve| curve.total));
        Self { pieces: cuts.windows(2).map(piece).collect(), cells: Cells::new(cuts[1..].to_vec()), totals }
    }

    #[inline(always)]
    pub fn piece(&self, phase: f64) -> &Piece {
        &self.pieces[self.cells.find(phase)]
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::expr::{Expr, parse};

    #[test]
    fn curves_with_different_pieces_keep_their_integrals() {
        let curve = |text| Curve::fit(&parse(text, &[("t".into(), Expr::slot(0))], &mut ()).unwrap(), 3.0, true).ok();
        let curves = ["3 * t^2", "(t > 0.7)", "exp(t)"].map(|text| curve(text).unwrap());
        let integrals = Integrals::of(&curves.each_ref());
        for time in (0..=300).map(|step| f64::from(step) / 100.0) {
            let wanted = [time.powi(3), (time - 0.7).max(0.0), time.exp_m1(), 0.0];
            let found = integrals.piece(time).to(time);
            assert!(found.iter().zip(wanted).all(|(a, b)| (a - b).abs() < 1e-9), "{time}: {found:?}");
        }
    }
}
