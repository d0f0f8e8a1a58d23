//! A path that got to the target. A population remembers only which launch each clone came from, and the launches of
//! one ancestral line are then made again and written down.

use super::pool::{Origin, Pool};
use super::sampling::{Climb, stage_key};
use super::stage::{Launcher, Witness};
use super::walker::Walker;
use crate::error::Result;
use crate::numeric::math::minus_log;
use crate::numeric::random::{stream, unit};
use crate::rare::trajectory::Trajectory;
use rand::Rng;

/// A path keeps at most this many states and values. A longer one keeps every second state, every fourth, and so on.
const MOST_POINTS: usize = 2000;
const MOST_VALUES: usize = 2_000_000;

struct Recorder {
    /// (moves from the start of the path, time, packed state).
    points: Vec<(u64, f64, Vec<u64>)>,
    most: usize,
    stride: u64,
    /// The moves before this launch, and those of the line that was last seen within it.
    earlier: u64,
    moves: u64,
    /// The arrivals of this launch that come before the wanted one.
    skipped: u32,
}

impl Recorder {
    /// A twin takes over at an earlier move, and what was written after that is dropped.
    fn note(&mut self, walker: &Walker, moves: u64, is_forced: bool) {
        self.points.truncate(self.points.partition_point(|point| point.0 < moves));
        if self.points.len() >= self.most {
            self.stride *= 2;
            self.points.retain(|point| point.0.is_multiple_of(self.stride));
        }
        if is_forced || moves.is_multiple_of(self.stride) {
            self.points.push((moves, walker.position.time, walker.row().to_vec()));
        }
    }
}

impl Witness for Recorder {
    fn moved(&mut self, walker: &Walker, moves: u64) {
        self.moves = moves;
        self.note(walker, self.earlier + moves, false);
    }

    fn arrived(&mut self, _: &Walker, _: usize, _: bool) -> bool {
        self.skipped.checked_sub(1).map(|left| self.skipped = left).is_some()
    }
}

/// One of the population's hits, drawn by weight. Its time begins at 0.
pub fn path(climb: &Climb, population: u64) -> Result<Option<Trajectory>> {
    let (course, mut random) = (climb.course, stream(&[population, u64::MAX]));
    let (mut first, mut origins, mut chosen) = (None::<Pool>, Vec::<Vec<Origin>>::new(), None::<(f64, usize, Origin)>);
    climb.run(population, |pool, outcome| {
        first.get_or_insert_with(|| pool.clone());
        for &(origin, log_weight) in &outcome.hits {
            let ticket = log_weight - libm::log(minus_log(unit(random.random())));
            chosen = chosen.filter(|best| best.0 >= ticket).or(Some((ticket, origins.len(), origin)));
        }
        origins.push(outcome.next.members.iter().map(|member| member.origin).collect());
    })?;
    let Some(((_, last, hit), first)) = chosen.zip(first) else { return Ok(None) };
    let mut line = vec![hit];
    for earlier in origins[..last].iter().rev() {
        line.push(earlier[line[line.len() - 1].parent as usize]);
    }
    line.reverse();

    let (mut launcher, width, root) = (Launcher::new(course), course.packing.width, line[0].parent as usize);
    let most = MOST_POINTS.min(MOST_VALUES / width).max(4) - 1;
    let mut recorder = Recorder { points: Vec::new(), most, stride: 1, earlier: 0, moves: 0, skipped: 0 };
    first.resume(root, &mut launcher.walker)?;
    recorder.note(&launcher.walker, 0, true);
    for (place, origin) in line.iter().enumerate() {
        // As when it was first launched, sums over sites start afresh.
        let (state, position) = (launcher.walker.state.clone(), launcher.walker.position);
        launcher.walker.resume(&state, position)?;
        (recorder.earlier, recorder.moves, recorder.skipped) = (recorder.earlier + recorder.moves, 0, origin.arrival);
        let stream = &mut stream(&[stage_key(population, place), origin.launch.into()]);
        launcher.launch(climb.ladder.stages[place].level, &climb.ladder.rungs(place), stream, &mut recorder)?;
    }
    recorder.note(&launcher.walker, recorder.earlier + recorder.moves, true);

    let (mut path, mut values) = (Trajectory::default(), vec![0.0; width]);
    for (_, time, row) in &recorder.points {
        course.packing.unpack(row, &mut values);
        path.times.push(time - recorder.points[0].1);
        path.margins.push(course.regions[0].margin(&values)?);
        path.values.extend(&values);
    }
    Ok(Some(path))
}
