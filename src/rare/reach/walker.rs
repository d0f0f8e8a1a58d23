//! Moves one clone, and after each move finds its score and whether its path has ended.

use super::course::{Course, Home};
use crate::error::{Error, Result};
use crate::model::phase_of;
use crate::numeric::random::{Stream, unit};
use crate::rare::listed::Role;
use crate::rare::rounds::go_on;
use rand::Rng;
use std::sync::atomic::Ordering;

const PAID_AT_ONCE: u64 = 256;

#[derive(Clone, Copy, PartialEq)]
pub enum Fate {
    Running,
    Arrived,
    /// It met `before` or the deadline, or its cycle is over.
    Failed,
    /// It can never move again.
    Stuck,
}

/// What a clone carries besides its state.
#[derive(Clone, Copy, Default)]
pub struct Position {
    pub time: f64,
    /// The score.
    pub height: f64,
    /// Moves in this cycle; `u32::MAX` once a return home would end it.
    pub age: u32,
}

pub struct Walker<'a> {
    pub course: &'a Course<'a>,
    pub state: Vec<u64>,
    pub position: Position,
    pub moves: u64,
    /// What its last arrival counts for: 1, or its time in the target if it lingers.
    pub worth: f64,
    /// The state packed, as values, and the sides and margin of each region. A whole list needs none of these.
    row: Vec<u64>,
    values: Vec<f64>,
    sides: [[f64; 2]; 2],
    margins: [f64; 2],
    earlier_row: Vec<u64>,
    has_sums: bool,
}

impl<'a> Walker<'a> {
    pub fn new(course: &'a Course<'a>) -> Self {
        let row = vec![0; course.packing.words()];
        Self {
            course,
            state: vec![0; course.words()],
            position: Position::default(),
            moves: 0,
            worth: 1.0,
            earlier_row: row.clone(),
            row,
            values: vec![0.0; course.packing.width],
            sides: Default::default(),
            margins: [0.0; 2],
            has_sums: course.regions.iter().any(|region| region.has_sums()),
        }
    }

    /// Begins a path at time 0, in the state with these values.
    pub fn start_at(&mut self, values: &[f64]) -> Result<Fate> {
        go_on(self.course.control)?;
        match self.course.whole_list() {
            Some(list) => {
                let found = list.listing.index.find(values);
                self.state[0] = found.ok_or_else(|| Error::run("a path starts in a state that was not listed"))? as u64;
            }
            None => self.course.stepper.encoding().load(values, &mut self.state)?,
        }
        self.position = Position {
            height: self.course.committor.as_ref().map_or(0.0, |own| own.log_chance),
            ..Position::default()
        };
        self.read()?;
        Ok(self.judge())
    }

    /// The same from the initial law.
    pub fn start(&mut self, stream: &mut Stream) -> Result<Fate> {
        let mut values = vec![0.0; self.values.len()];
        self.course.model.start(stream, &mut values);
        self.start_at(&values)
    }

    /// Takes up a clone that is running.
    #[inline]
    pub fn resume(&mut self, state: &[u64], position: Position) -> Result<()> {
        go_on(self.course.control)?;
        self.state.copy_from_slice(state);
        self.position = position;
        self.read()
    }

    #[inline]
    fn read(&mut self) -> Result<()> {
        let course = self.course;
        if course.whole_list().is_none() {
            course.stepper.encoding().pack(course.packing, &self.state, &mut self.row);
            course.packing.unpack(&self.row, &mut self.values);
            for (place, region) in course.regions.iter().enumerate() {
                self.sides[place] = region.sides_at(&self.values);
                self.margins[place] = region.margin_of(self.sides[place])?;
            }
        }
        Ok(())
    }

    /// The same after a move, where sums over sites change only near the values that did.
    fn read_changes(&mut self) -> Result<()> {
        let Self { course, state, row, earlier_row, values, sides, margins, .. } = self;
        let (packing, per_word) = (course.packing, 64 / course.packing.bits);
        std::mem::swap(row, earlier_row);
        course.stepper.encoding().pack(packing, state, row);
        for (index, (new, old)) in row.iter().zip(&*earlier_row).enumerate() {
            let mut changed = new ^ old;
            while changed != 0 {
                let within = changed.trailing_zeros() as usize / packing.bits;
                changed &= u64::MAX.unbounded_shl(((within + 1) * packing.bits) as u32);
                let place = index * per_word + within;
                for (sign, value) in [(-1.0, values[place]), (1.0, packing.get(row, place))] {
                    values[place] = value;
                    for (region, sums) in course.regions.iter().zip(&mut *sides) {
                        region.sides_near(place, values).iter().zip(sums).for_each(|(side, sum)| *sum += sign * side);
                    }
                }
            }
        }
        for (place, region) in course.regions.iter().enumerate() {
            margins[place] = region.margin_of(sides[place])?;
        }
        Ok(())
    }

    /// Sets the height, and tells whether the state lies in a region.
    #[inline]
    fn judge(&mut self) -> Fate {
        let (course, time_left) = (self.course, self.course.deadline - self.position.time);
        if let Some(list) = course.whole_list() {
            let state = self.state[0] as usize;
            self.position.height = list.at(state, time_left);
            return match list.listing.roles[state] {
                Role::Target => Fate::Arrived,
                _ if self.position.height == f64::NEG_INFINITY => Fate::Failed,
                _ => Fate::Running,
            };
        }
        self.position.height = match &course.committor {
            None => self.margins[0],
            // Beyond what a cut list knows, a path keeps the height that it had.
            Some(list) => (list.listing.index.find_packed(&self.row).map(|state| list.at(state, time_left)))
                .filter(|height| height.is_finite())
                .unwrap_or(self.position.height),
        };
        match course.regions.iter().zip(self.margins).position(|(region, margin)| region.holds_at(margin)) {
            Some(0) => Fate::Arrived,
            Some(_) => Fate::Failed,
            None => Fate::Running,
        }
    }

    /// A diffusion may enter a region and leave it again within one step. The chance is that of a Brownian bridge.
    fn crossed_between(&self, earlier: [f64; 2], from: f64, stream: &mut Stream) -> Fate {
        let shown = self.course.model.period().map_or(from, |period| phase_of(from, period));
        for (place, spread) in self.course.spreads.iter().enumerate() {
            let variance = spread.reading(&|slot| self.values.get(slot).copied().unwrap_or(shown));
            let exponent = 2.0 * earlier[place] * self.margins[place] / (variance * (self.position.time - from));
            if exponent < 36.0 && unit(stream.random()) < libm::exp(-exponent) {
                return [Fate::Arrived, Fate::Failed][place];
            }
        }
        Fate::Running
    }

    #[inline]
    fn is_home(&mut self, home: &Home) -> bool {
        match *home {
            Home::State(ref home) => self.row().iter().eq(home),
            Home::Band { low, high, moves } => {
                let (age, margin) = (&mut self.position.age, self.margins[0]);
                *age = if margin > high || *age >= moves { u32::MAX } else { *age + 1 };
                *age == u32::MAX && margin <= low
            }
        }
    }

    #[inline]
    pub fn step(&mut self, stream: &mut Stream) -> Result<Fate> {
        let (course, from, earlier) = (self.course, self.position.time, self.margins);
        self.moves += 1;
        go_on(course.control)?;
        if self.moves.is_multiple_of(PAID_AT_ONCE)
            && course.allowance.fetch_sub(PAID_AT_ONCE as i64, Ordering::Relaxed) < 0
        {
            return Err(Error::run("the paths have used up their moves"));
        }
        self.position.time = course.stepper.step(&mut self.state, from, course.deadline, stream)?.0;
        if self.position.time == f64::INFINITY {
            return Ok(Fate::Stuck);
        }
        if self.has_sums && course.whole_list().is_none() {
            self.read_changes()?
        } else {
            self.read()?
        }
        let mut fate = self.judge();
        if fate == Fate::Running && !course.spreads.is_empty() {
            fate = self.crossed_between(earlier, from, stream);
        }
        let is_over = fate == Fate::Running
            && (self.position.time >= course.deadline || course.home.as_ref().is_some_and(|home| self.is_home(home)));
        Ok(if is_over { Fate::Failed } else { fate })
    }

    /// Follows a path that has got to the target to the end of its cycle, or for so many `moves`. Returns its time in
    /// the target.
    pub fn linger(&mut self, moves: Option<u64>, stream: &mut Stream) -> Result<f64> {
        let (mut inside, target) = (0.0, self.course.regions[0]);
        self.position.age = u32::MAX;
        for _ in 0..moves.unwrap_or(self.course.patience) {
            let (from, is_inside) = (self.position.time, target.holds_at(self.margins[0]));
            let fate = self.step(stream)?;
            inside += if is_inside { self.position.time - from } else { 0.0 };
            match fate {
                Fate::Stuck => {
                    return Err(Error::run(
                        "some paths come to a state that they cannot leave; ask whether they `reach` the set",
                    ));
                }
                Fate::Failed => return Ok(inside),
                _ => {}
            }
        }
        moves.map(|_| inside).ok_or_else(|| self.course.endless())
    }

    /// The state in the model's packing.
    #[inline]
    pub fn row(&self) -> &[u64] {
        self.course.whole_list().map_or(&self.row, |list| list.listing.index.key(self.state[0] as usize))
    }

    /// Numbers besides the height on which the chance to get on may depend.
    pub fn features(&self, features: &mut Vec<f64>) {
        const MOST_VALUES: usize = 24;
        let (course, Position { time, height, age }) = (self.course, self.position);
        features.push(height);
        features.extend(course.deadline.is_finite().then(|| libm::log(course.deadline - time)));
        features.extend((course.regions.len() > 1).then_some(self.margins[1]));
        features.extend(matches!(course.home, Some(Home::Band { .. })).then(|| f64::from(u8::from(age == u32::MAX))));
        if let Some(period) = course.model.period() {
            let angle = std::f64::consts::TAU * phase_of(time, period) / period;
            features.extend([libm::cos(angle), libm::sin(angle)]);
        }
        features.extend(course.stepper.escape_rate(&self.state));
        // Many values are summed in neighbouring groups.
        features
            .extend(self.values.chunks(self.values.len().div_ceil(MOST_VALUES)).map(|group| group.iter().sum::<f64>()));
    }
}
