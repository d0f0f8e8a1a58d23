//! Chooses the ladder of k, and runs the chains until their errors are small.

use super::chain::Chain;
use super::path::Process;
use super::summary::{Kept, Tilted};
use crate::config::event::PathSampling;
use crate::control::Control;
use crate::error::{Error, Result};
use crate::model::Model;
use crate::numeric::random::stream;
use crate::results::Warning;
use rayon::prelude::*;
use std::sync::Arc;

/// Values of k that may be added between those asked for.
const MOST_ADDED: usize = 48;
/// Sweeps of each round that tunes the moves and the ladder.
const TUNING_SWEEPS: usize = 40;
const MOST_TUNINGS: usize = 4;
/// A chain keeps between half this many blocks and this many.
const MOST_BLOCKS: usize = 128;
/// Without `target_error`, the wanted standard error of a slope, as a share of it or of three standard deviations.
const PRECISION: f64 = 0.003;
/// Jumps or steps after which chains end as they are, unless they have mixed and `target_error` asks for more.
const MOST_MOVES: f64 = 1e9;

pub struct Sampled {
    pub results: Vec<Tilted>,
    /// Every k that was sampled.
    pub ladder: Vec<f64>,
    /// Of each chain, after the tuning.
    pub sweeps: usize,
    pub moves: u64,
    /// False if the run was stopped.
    pub is_complete: bool,
}

/// Adds values of k until neighbours differ by about one standard deviation of A in their weights.
fn refined(ladder: &[f64], kept: &Kept, room: usize) -> Vec<f64> {
    let wanted = |low: usize| {
        let (width, [own, next]) = (ladder[low + 1] - ladder[low], [kept.whole(low), kept.whole(low + 1)]);
        let distance = (width * (next.mean - own.mean)).max(width * width * own.variance.max(next.variance)).sqrt();
        (distance / 1.25).floor().min(1e6)
    };
    let wanted: Vec<f64> = (0..ladder.len() - 1).map(wanted).collect();
    let scale = (room as f64 / wanted.iter().sum::<f64>().max(1.0)).min(1.0);
    let link = |(low, wanted): (usize, &f64)| {
        let parts = (wanted * scale) as usize + 1;
        (0..parts).map(move |part| ladder[low] + (ladder[low + 1] - ladder[low]) * part as f64 / parts as f64)
    };
    wanted.iter().enumerate().flat_map(link).chain(ladder.last().copied()).collect()
}

/// By what factor the run is too short for the error that is wanted.
fn shortfall(result: &Tilted, target_error: Option<f64>) -> f64 {
    let ratio = match target_error {
        Some(target) => 2.0 * result.stderr / target,
        None => result.slope_stderr / (PRECISION * result.slope.abs().max(3.0 * result.spread)).max(f64::MIN_POSITIVE),
    };
    (ratio * ratio).max(if result.is_mixed { 0.0 } else { 2.0 })
}

struct Sampler<'a> {
    process: Process<'a>,
    chains: Vec<Chain>,
    control: &'a Control<'a>,
}

impl Sampler<'_> {
    /// Until each chain has so many `blocks`, or the run is stopped.
    fn extend(&mut self, stage: &str, blocks: usize, sweeps: usize, is_tuning: bool) -> Result<()> {
        let (control, count, done) = (self.control, self.chains.len() as u64, self.chains[0].blocks.len());
        control.observer.begin(stage, done as u64 * count, blocks as u64 * count);
        // Block by block, so that the chains are equally long whenever the run is stopped.
        for _ in (done..blocks).take_while(|_| !control.stopped()) {
            let added = self.chains.par_iter_mut().map(|chain| chain.add_block(&self.process, sweeps, is_tuning));
            added.collect::<Vec<_>>().into_iter().filter(|_| !control.stopped()).collect::<Result<()>>()?;
            control.observer.advance(count);
        }
        Ok(())
    }

    fn moves(&self) -> u64 {
        self.chains.iter().map(|chain| chain.moves).sum()
    }
}

pub fn sample(model: &Arc<dyn Model>, wanted: &PathSampling, control: &Control) -> Result<Sampled> {
    let too_early = || Error::run("the run was stopped before it had any estimate; allow more --max-wall");
    let explain = |error: Error| if control.stopped() { too_early() } else { error };
    let process = Process::new(model, wanted.time, control).map_err(explain)?;
    let chain = |replica: usize| Chain::new(&process, stream(&[wanted.seed, replica as u64]));
    let chains = (0..wanted.replicas).into_par_iter().map(chain).collect::<Result<_>>().map_err(explain)?;
    let (mut sampler, mut ladder) = (Sampler { process, chains, control }, [&wanted.ks[..], &[0.0]].concat());
    ladder.sort_by(f64::total_cmp);
    ladder.dedup();
    let most = ladder.len() + MOST_ADDED;
    for round in 1..=MOST_TUNINGS {
        sampler.chains.iter_mut().for_each(|chain| chain.move_to(&ladder));
        sampler.extend("tuning", TUNING_SWEEPS, 1, true)?;
        let kept = Kept::of(&sampler.chains).filter(|_| round < MOST_TUNINGS && !control.stopped());
        match kept.map(|kept| refined(&ladder, &kept, most - ladder.len())) {
            Some(finer) if finer.len() > ladder.len() => ladder = finer,
            _ => break,
        }
    }
    // A run that is stopped early shows what the tuning saw.
    let estimates = |chains: &[Chain], sweeps: usize| {
        Kept::of(chains).map(|kept| kept.estimates(&ladder, &wanted.ks, wanted.time, sweeps as f64))
    };
    let (mut results, mut sweeps, mut blocks) = (estimates(&sampler.chains, 1), 1, MOST_BLOCKS / 2);
    sampler.chains.iter_mut().for_each(|chain| chain.blocks.clear());
    while !control.stopped() {
        sampler.extend("sampling", blocks, sweeps, false)?;
        results = estimates(&sampler.chains, sweeps).or(results);
        let all = || results.iter().flatten();
        let is_owed = wanted.target_error.is_some() && all().all(|result| result.is_mixed);
        let is_precise = all().all(|result| shortfall(result, wanted.target_error) <= 1.0);
        if is_precise || sampler.moves() as f64 > MOST_MOVES && !is_owed || control.stopped() {
            break;
        }
        if blocks == MOST_BLOCKS {
            sampler.chains.iter_mut().for_each(Chain::halve_blocks);
            (blocks, sweeps) = (blocks / 2, 2 * sweeps);
        }
        blocks += MOST_BLOCKS / 4;
    }
    let mut results = results.ok_or_else(too_early)?;
    let is_complete = !control.stopped();
    for result in results.iter_mut().filter(|_| !is_complete) {
        result.warnings.push(Warning::new(
            "not-converged",
            "the run was stopped before its error was small; allow more --max-wall",
        ));
    }
    let sweeps = sweeps * sampler.chains.iter().map(|chain| chain.blocks.len()).min().unwrap_or(0);
    Ok(Sampled { results, ladder, sweeps, moves: sampler.moves(), is_complete })
}
