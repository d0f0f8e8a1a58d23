//! Systematic resampling, across threads and ranks.

use super::clones::Clones;
use super::population::{Dynamics, Population};
use super::weights::Sums;
use crate::error::Result;
use crate::numeric::math::exp;
use crate::numeric::random::unit;
use crate::numeric::resample::Systematic;
use rand::Rng;
use rayon::prelude::*;

/// Replaces the weighted clones by copies of equal weight. `segments` and `total` are the sums of their weights.
pub fn resample_systematically(
    population: &mut Population,
    dynamics: &Dynamics,
    segments: &[Sums],
    total: &Sums,
) -> Result<()> {
    let offset = unit(population.progress.stream.random());
    let unpaired = systematic(population, segments, total, offset);
    population.progress.selections += refill(&mut population.clones, dynamics, &unpaired)?;
    Ok(())
}

/// What resampling leaves to do between segments.
#[derive(Default)]
struct Unpaired {
    /// Clones without offspring, and those with more than one, once for each extra.
    vacant: Vec<u32>,
    donors: Vec<u32>,
    /// The copies made within segments.
    copied: u64,
}

/// Gives each clone N·w/Σw offspring, rounded with one common `offset`, and puts them in their own segment if it has
/// room.
fn systematic(population: &mut Population, segments: &[Sums], total: &Sums, offset: f64) -> Unpaired {
    let (count, length) = (population.partition.clones, population.partition.segment);
    let scale = |segment: &Sums| exp(segment.top - total.top) * count as f64 / total.weight;
    let mut borders = vec![offset];
    for segment in segments {
        borders.push(borders[borders.len() - 1] + scale(segment) * segment.weight);
    }
    let border = |index: usize| if index == segments.len() { count } else { (borders[index] as usize).min(count) };
    let first = population.clones.first / length;
    let each: Vec<Unpaired> =
        (population.weights.par_chunks(length).zip(population.clones.segments(length)).enumerate())
            .map(|(own_index, (weights, mut clones))| {
                let index = first + own_index;
                let (vacant, donors) = Systematic::within(borders[index], border(index)..border(index + 1))
                    .vacancies_and_donors(weights, scale(&segments[index]));
                let paired = vacant.len().min(donors.len());
                donors.iter().zip(&vacant).for_each(|(&from, &to)| clones.copy(from as usize, to as usize));
                clones.log_weights.fill(0.0);
                let rest =
                    |places: &[u32]| places[paired..].iter().map(|place| place + (own_index * length) as u32).collect();
                Unpaired { vacant: rest(&vacant), donors: rest(&donors), copied: paired as u64 }
            })
            .collect();
    each.into_iter().fold(Unpaired::default(), |mut all, one| {
        all.vacant.extend(one.vacant);
        all.donors.extend(one.donors);
        Unpaired { copied: all.copied + one.copied, ..all }
    })
}

/// Puts the j-th unpaired copy of the whole population in its j-th vacant slot, and returns the number of all copies.
/// Survivors stay in place, so only the surplus on one side of a border between ranks crosses it.
fn refill(clones: &mut Clones, dynamics: &Dynamics, Unpaired { vacant, donors, copied }: &Unpaired) -> Result<u64> {
    let (ranks, packing) = (dynamics.ranks, dynamics.packing());
    let counts = ranks.all_gather(vec![vacant.len() as u64, donors.len() as u64, *copied]);
    let spans = |column: usize| -> Vec<(usize, usize)> {
        let lengths = counts.iter().skip(column).step_by(3).map(|&length| length as usize);
        lengths.scan(0, |end, length| Some((std::mem::replace(end, *end + length), *end))).collect()
    };
    let (vacant_spans, donor_spans) = (spans(0), spans(1));
    // The part of this rank's list that pairs with another rank's span.
    let paired = |own: (usize, usize), other: (usize, usize)| {
        other.0.clamp(own.0, own.1) - own.0..other.1.clamp(own.0, own.1) - own.0
    };
    let me = ranks.rank();
    let given = |rank: usize| &donors[paired(donor_spans[me], vacant_spans[rank])];
    let taken = |rank: usize| &vacant[paired(vacant_spans[me], donor_spans[rank])];
    for (&from, &to) in given(me).iter().zip(taken(me)) {
        clones.copy(from as usize, to as usize);
    }
    let record = clones.exported_words(packing);
    let (mut outgoing, mut lengths) = (vec![Vec::new(); ranks.size()], vec![0; ranks.size()]);
    for rank in (0..ranks.size()).filter(|&rank| rank != me) {
        given(rank)
            .iter()
            .for_each(|&clone| clones.export(clone as usize, dynamics.kernel, packing, &mut outgoing[rank]));
        lengths[rank] = taken(rank).len() * record;
    }
    for (rank, message) in ranks.move_clones(outgoing, &lengths).iter().enumerate() {
        for (record, &to) in message.chunks_exact(record).zip(taken(rank)) {
            clones.import(to as usize, dynamics.kernel, packing, record)?;
        }
    }
    Ok((vacant_spans[ranks.size() - 1].1 + spans(2)[ranks.size() - 1].1) as u64)
}
