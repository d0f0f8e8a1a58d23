//! Chooses the states that a block keeps.
//!
//! For a symmetric generator they are the leading eigenvectors of the reduced density matrix. Otherwise h and μ each have
//! such a matrix, and the truncation is the *balanced* one: it keeps what matters to the product μ·h, in two
//! biorthonormal bases in which the two matrices are equal. So h and μ stay alike in each block's own terms, though on a
//! long chain they are all but orthogonal.

use super::block::{Enlarged, product};

use super::reachable::Label;
use faer::linalg::matmul::matmul;
use faer::linalg::solvers::Solve;
use faer::{Accum, Mat, Par, Side};

/// The weights of some states by falling weight, and for h and perhaps μ a basis of them.
type Ranked = (Vec<f64>, Vec<Mat<f64>>);

pub struct Kept {
    pub bases: Vec<Mat<f64>>,
    pub labels: Vec<Label>,
    /// Whether the cap on their number has left out a state above the threshold.
    pub is_capped: bool,
}

pub struct Cut {
    /// The least weight of a state that is kept.
    pub threshold: f64,
    /// The fewest that are kept even below that, and the most.
    pub states: [usize; 2],
    /// The weight of the states that the rules across the bond lead to (White's perturbation).
    pub foresight: f64,
    /// The share that each density matrix has of the other, so that what only one vector needs is kept too, and the bases
    /// stay well paired. At 1 there is one orthonormal basis for both.
    pub mixing: f64,
}

impl Cut {
    /// Keeps up to `most` states, and drops only what rounding has made.
    pub fn finest(most: usize) -> Self {
        Self { threshold: 1e-14, states: [1, most], foresight: 0.0, mixing: 0.3 }
    }
}

/// The reduced density matrix of h, or of μ if it `is_left`, from a `vector` with a row for each state of the block.
pub fn density(block: &Enlarged, vector: &Mat<f64>, is_left: bool, foresight: f64) -> Mat<f64> {
    let mut density = product(vector.as_ref(), vector.transpose());
    for operator in block.operators[2..].iter().filter(|own| foresight > 0.0 && own.norm_max() > 0.0) {
        let image = product(if is_left { operator.transpose() } else { operator.as_ref() }, vector.as_ref());
        let weight = foresight / (operator.norm_max().powi(2) * (block.operators.len() - 2) as f64);
        matmul(&mut density, Accum::Add, &image, image.transpose(), weight, Par::Seq);
    }
    density
}

fn ranked(densities: &[Mat<f64>], mixing: f64) -> Option<Ranked> {
    let [right, left] = densities else {
        let eigen = densities[0].self_adjoint_eigen(Side::Lower).ok()?;
        let weights = eigen.S().column_vector().iter().rev().copied().collect();
        return Some((weights, vec![eigen.U().reverse_cols().to_owned()]));
    };

    let root = |own: &Mat<f64>, other: &Mat<f64>| {
        let mut mixed = own + faer::Scale(mixing) * other;
        let rounding = 1e-15 * mixed.diagonal().column_vector().sum() + 1e-200;
        mixed.diagonal_mut().column_vector_mut().iter_mut().for_each(|own| *own += rounding);
        Some(mixed.llt(Side::Lower).ok()?.L().to_owned())
    };
    let (right, left) = (root(right, left)?, root(left, right)?);
    let parts = product(left.transpose(), right.as_ref()).svd().ok()?;
    let weights: Vec<f64> = parts.S().column_vector().iter().copied().collect();
    let bases = [product(right.as_ref(), parts.V()), product(left.as_ref(), parts.U())].map(|own| {
        Mat::from_fn(own.nrows(), own.ncols(), |row, column| own[(row, column)] / weights[column].max(1e-200).sqrt())
    });
    Some((weights, bases.into()))
}

/// `densities` holds that of h, and that of μ unless it is the same. `None` if they are not finite.
pub fn truncate(block: &Enlarged, densities: &[Mat<f64>], cut: &Cut) -> Option<Kept> {
    densities.iter().all(|own| own.is_all_finite()).then_some(())?;
    let of_sector = |(_, states): &(Label, std::ops::Range<usize>)| {
        ranked(
            &Vec::from_iter(densities.iter().map(|own| own.get(states.clone(), states.clone()).to_owned())),
            cut.mixing,
        )
    };
    let sectors: Vec<Ranked> = block.sectors.iter().map(of_sector).collect::<Option<_>>()?;
    let mut weights: Vec<(f64, usize)> =
        sectors.iter().enumerate().flat_map(|(sector, own)| own.0.iter().map(move |&at| (at, sector))).collect();
    weights.sort_by(|a, b| b.0.total_cmp(&a.0));
    let total: f64 = weights.iter().map(|own| own.0).sum();
    let above = |share: f64| weights.partition_point(|own| own.0 > share * total);
    let wanted = above(cut.threshold).max(1);
    let kept = weights.get(..wanted.max(above(1e-13).min(cut.states[0])).min(cut.states[1]))?;

    let (mut bases, mut labels) = (vec![Mat::zeros(block.size(), kept.len()); densities.len()], Vec::new());
    for (sector, ((label, states), (_, all))) in block.sectors.iter().zip(&sectors).enumerate() {
        let count = kept.iter().filter(|own| own.1 == sector).count();
        let mut own: Vec<Mat<f64>> = all.iter().map(|basis| basis.subcols(0, count).to_owned()).collect();
        // The states of least weight come out of the decomposition with few digits.
        if let [right, left] = &mut own[..]
            && count > 0
        {
            let overlaps = product(left.transpose(), right.as_ref());
            *left = overlaps.partial_piv_lu().solve(left.transpose()).transpose().to_owned();
        }
        for (basis, own) in bases.iter_mut().zip(own) {
            basis.get_mut(states.clone(), labels.len()..labels.len() + count).copy_from(own);
        }
        labels.extend(std::iter::repeat_n(label.clone(), count));
    }
    Some(Kept { bases, labels, is_capped: wanted > cut.states[1] })
}
