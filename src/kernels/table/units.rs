//! Groups a lattice's actions into units, and the units into classes that can share a table.

use crate::expr::Expr;
use crate::model::Model;
use crate::model::lattice::{Action, Counting, Input, LONGEST_RULE, Lattice, Operand};
use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};

pub const MOST_UNITS: usize = 1 << 20;
/// Entries in all tables, of about 150 bytes each.
const MOST_ENTRIES: usize = 1 << 20;
/// Rates that filling them may evaluate, which takes a few tenths of a second.
const MOST_EVALUATIONS: usize = 1 << 22;
/// Actions join a unit while its table stays within this, and so in the fastest cache.
const SMALL_TABLE: usize = 256;
const MOST_DEPENDENTS: usize = 1 << 25;

/// log u(y)/u(x) of an action, as a formula whose slots are these inputs.
pub type LogRatio = (Vec<Input>, Expr);
/// A guide that the jumps follow.
pub type Steering<'a> = &'a dyn Fn(&Action) -> LogRatio;

#[derive(Default)]
pub struct Unit {
    pub actions: Vec<Action>,
    /// For each action, those that its entropy reads.
    pub counterparts: Vec<[Vec<Action>; 2]>,
    /// The site whose share of f it carries.
    pub term: Option<usize>,
    /// The digits of its code, the lowest first, each with the number of values that it takes.
    pub inputs: Vec<(Input, usize)>,
    /// The sites that its actions change.
    pub changed: Vec<usize>,
    /// For each action, under a guide.
    pub log_ratios: Vec<LogRatio>,
}

impl Unit {
    pub fn entries(&self) -> usize {
        self.inputs.iter().fold(1, |size: usize, input| size.saturating_mul(input.1))
    }

    /// Of a site among those that it changes.
    pub fn place(&self, site: usize) -> usize {
        self.changed.iter().take_while(|&&own| own != site).count()
    }

    /// The value of an input in the table's entry `code`.
    pub fn digit(&self, mut code: usize, wanted: Input) -> f64 {
        for &(input, range) in &self.inputs {
            if input == wanted {
                return (code % range) as f64;
            }
            code /= range;
        }
        0.0
    }

    /// All that its table depends on, with no word of where it is.
    fn signature(&self, lattice: &Lattice) -> Vec<u64> {
        let place = |input: Option<Input>| {
            self.inputs.iter().position(|own| Some(own.0) == input).map_or(u64::MAX, |place| place as u64)
        };
        let operand = |own: Operand| [own.constant.to_bits(), own.scale.to_bits(), place(own.input)];
        let mut words = vec![self.inputs.len() as u64, self.changed.len() as u64, self.actions.len() as u64];
        for &(input, range) in &self.inputs {
            let mut times = vec![0; self.changed.len()];
            input.sites(lattice.geometry(), |site| {
                self.changed.iter().position(|&own| own == site).into_iter().for_each(|own| times[own] += 1)
            });
            words.extend([range as u64, if let Input::Count(_, value) = input { value.into() } else { u64::MAX }]);
            // The entropy reads the inputs as they will be after the jump.
            let looks_ahead = matches!(lattice.counting, Counting::Entropy { .. });
            words.extend(times.into_iter().filter(|_| looks_ahead));
        }
        for (action, counterparts) in self.actions.iter().zip(&self.counterparts) {
            words.extend(counterparts.iter().map(|side| side.len() as u64));

            words.push(lattice.fixed_increment(action).map_or(u64::MAX, f64::to_bits));
            words.extend(
                action
                    .sites
                    .iter()
                    .map(|site| self.changed.iter().position(|own| own == site).map_or(u64::MAX, |own| own as u64)),
            );
            for own in [action].into_iter().chain(counterparts.iter().flatten()) {
                words.extend([own.rule as u64, own.weight.to_bits()]);
                words.extend(lattice.operands_of(own).into_iter().flat_map(operand));
            }
        }
        for (inputs, formula) in &self.log_ratios {
            let mut hasher = DefaultHasher::new();
            formula.hash(&mut hasher);
            words.extend(inputs.iter().map(|&own| place(Some(own))).chain([hasher.finish()]));
        }
        self.term.iter().for_each(|&site| {
            words.extend(lattice.operands(&lattice.state_term, &[site]).flat_map(operand).chain([0]))
        });
        words
    }
}

/// A unit that reads a site, and the row of what each value of that site adds to its code.
#[derive(Clone, Copy)]
pub struct Dependent {
    pub unit: u32,
    pub row: u32,
}

/// Where everything is.
#[derive(Default)]
pub struct Layout {
    /// Counts above this are not in the tables.
    pub top: u32,
    /// One unit of each class, with the place of its table's first entry and the number of its members.
    pub classes: Vec<(Unit, usize, usize)>,
    /// Each unit's code on the empty lattice, apart from what its sites add.
    pub first_entries: Vec<u32>,
    /// The sites that each unit changes, at a fixed distance from one unit to the next.
    pub changed: Vec<u32>,
    pub most_changed: usize,
    /// Those of each unit, where counts can pass the top.
    pub inputs: Vec<Vec<Input>>,
    /// Site after site, and where each site's begin.
    pub dependents: Vec<Dependent>,
    pub dependent_starts: Vec<u32>,
    /// Rows of `top` + 1 numbers.
    pub rows: Vec<u32>,
    /// The number of the move that each action makes, at a fixed distance from one unit to the next; or nothing.
    pub moves: Vec<u32>,
    pub most_actions: usize,
}

/// The site of its pattern whose units a rule belongs to: the only one that it reads, or else the first.
fn home(lattice: &Lattice, rule: usize) -> usize {
    let only = |action: Action| match lattice.inputs(&action)[..] {
        [Input::Value(site)] => action.sites.iter().position(|&own| own == site),
        _ => None,
    };
    lattice.rules.first_action(rule).and_then(only).unwrap_or(0)
}

fn units_at(lattice: &Lattice, homes: &[usize], site: usize, top: usize, steering: Option<Steering>) -> Vec<Unit> {
    let range = |input: Input| {
        let mut most = 0;
        input.sites(lattice.geometry(), |_| most += if let Input::Count(..) = input { 1 } else { top });
        most + 1
    };
    let mut units: Vec<Unit> = Vec::new();
    let mut join = |inputs: Vec<Input>, action: Option<(Action, Option<LogRatio>)>| {
        let own = Unit { inputs: inputs.into_iter().map(|input| (input, range(input))).collect(), ..Unit::default() };
        let missing =
            |unit: &Unit| own.inputs.iter().filter(|input| !unit.inputs.contains(input)).copied().collect::<Vec<_>>();
        let fits = |unit: &Unit| {
            let size = missing(unit).iter().fold(unit.entries(), |size, input| size.saturating_mul(input.1));
            size <= SMALL_TABLE.max(unit.entries()).max(own.entries()) && unit.changed.len() < LONGEST_RULE
        };
        // A hub has many units, and those that came last are the likeliest to fit.
        let place =
            (units.len().saturating_sub(32)..units.len()).find(|&place| fits(&units[place])).unwrap_or(units.len());
        units.resize_with(units.len().max(place + 1), Unit::default);
        let (more, unit) = (missing(&units[place]), &mut units[place]);
        unit.inputs.extend(more);
        let Some((action, log_ratio)) = action else { return unit.term = Some(site) };
        unit.log_ratios.extend(log_ratio);
        for &(j, _) in &lattice.rules.list[action.rule].changes {
            unit.changed.extend((!unit.changed.contains(&action.sites[j])).then_some(action.sites[j]));
        }
        unit.counterparts.push(lattice.counterparts(&action));
        unit.actions.push(action);
    };
    let mut actions = Vec::new();
    homes.iter().enumerate().for_each(|(rule, &j)| lattice.rules.place(rule, j, site, |action| actions.push(action)));
    // The rules on one bond read the same sites.
    actions.sort_by_key(|action| action.offset);
    for action in actions {
        let (mut inputs, log_ratio) = (lattice.inputs(&action), steering.map(|steering| steering(&action)));
        let more: Vec<Input> =
            log_ratio.iter().flat_map(|own| &own.0).filter(|own| !inputs.contains(own)).copied().collect();
        inputs.extend(more);
        join(inputs, Some((action, log_ratio)));
    }
    if lattice.state_term.as_constant() != Some(0.0) {
        let mut inputs = Vec::new();
        lattice
            .operands(&lattice.state_term, &[site])
            .for_each(|own| inputs.extend(own.input.filter(|input| !inputs.contains(input))));
        join(inputs, None);
    }
    units
}

impl Layout {
    /// The unit that stands for this one's class.
    pub fn class_of(&self, unit: usize) -> &Unit {
        &self.classes[self.classes.partition_point(|class| class.1 < self.first_entries[unit] as usize)].0
    }

    #[inline(always)]
    pub fn dependents_of(&self, site: usize) -> &[Dependent] {
        &self.dependents[self.dependent_starts[site] as usize..self.dependent_starts[site + 1] as usize]
    }

    /// For values up to `top`. `None` if the tables would not fit.
    pub fn new(lattice: &Lattice, top: usize, steering: Option<Steering>, is_numbered: bool) -> Option<Self> {
        let sites = Some(lattice.width()).filter(|&sites| sites <= MOST_UNITS && top < MOST_ENTRIES)?;
        let homes: Vec<usize> = (0..lattice.rules.list.len()).map(|rule| home(lattice, rule)).collect();
        let (mut layout, mut entries, mut work) = (Self { top: top as u32, ..Self::default() }, 0, 0);
        let (mut classes, mut rows) = (HashMap::new(), HashMap::new());
        let (mut dependents, mut changed, mut moves) = (Vec::new(), Vec::new(), Vec::new());
        let key = |action: &Action| (action.rule, action.sites[0], action.offset);
        let actions = (0..sites).filter(|_| is_numbered).flat_map(|site| lattice.rules.actions_from(site));
        let numbers: HashMap<_, u32> = actions.map(|action| key(&action)).zip(0..).collect();
        for unit in (0..sites).flat_map(|site| units_at(lattice, &homes, site, top, steering)) {
            if unit.entries() > MOST_ENTRIES {
                return None;
            }
            // (site, the value that is counted or none for the value itself, the weight of that in the code)
            let (mut terms, mut stride) = (Vec::new(), 1);
            for &(input, range) in &unit.inputs {
                let counted = if let Input::Count(_, value) = input { Some(value) } else { None };
                input.sites(lattice.geometry(), |site| terms.push((site as u32, counted, stride)));
                stride *= range as u32;
            }
            terms.sort_unstable();
            for terms in terms.chunk_by(|a, b| a.0 == b.0) {
                let row =
                    rows.entry(terms.iter().map(|term| (term.1, term.2)).collect::<Vec<_>>()).or_insert_with(|| {
                        let share = |value: u32| {
                            terms
                                .iter()
                                .map(|&(_, counted, weight)| {
                                    weight * counted.map_or(value, |own| (own == value).into())
                                })
                                .sum::<u32>()
                        };
                        layout.rows.extend((0..=top as u32).map(share));
                        layout.rows.len() - top - 1
                    });
                dependents.push((terms[0].0, Dependent { unit: changed.len() as u32, row: *row as u32 }));
            }
            changed.push(unit.changed.clone());
            moves.extend(is_numbered.then(|| Vec::from_iter(unit.actions.iter().map(|own| numbers[&key(own)]))));
            if lattice.top != Some(top as u64) {
                layout.inputs.push(unit.inputs.iter().map(|input| input.0).collect());
            }
            let class = *classes.entry(unit.signature(lattice)).or_insert(layout.classes.len());
            if class == layout.classes.len() {
                let first = entries;
                (entries, work) = (entries + unit.entries(), work + unit.entries() * unit.actions.len());
                layout.classes.push((unit, first, 0));
            }
            layout.classes[class].2 += 1;
            layout.first_entries.push(layout.classes[class].1 as u32);
            if entries > MOST_ENTRIES
                || work > MOST_EVALUATIONS
                || changed.len() > MOST_UNITS
                || dependents.len().max(layout.rows.len()) > MOST_DEPENDENTS
            {
                return None;
            }
        }
        layout.most_changed = changed.iter().map(Vec::len).max()?;
        let padded = |sites: &Vec<usize>| {
            (0..layout.most_changed).map(|own| sites.get(own).map_or(0, |&site| site as u32)).collect::<Vec<_>>()
        };
        layout.changed = changed.iter().flat_map(padded).collect();
        dependents.sort_by_key(|own| own.0);
        layout.dependent_starts =
            (0..=sites as u32).map(|site| dependents.partition_point(|own| own.0 < site) as u32).collect();
        layout.dependents = dependents.into_iter().map(|own| own.1).collect();
        layout.most_actions = moves.iter().map(Vec::len).max().unwrap_or(0);
        let padded = |own: Vec<u32>| own.into_iter().chain(std::iter::repeat(0)).take(layout.most_actions);
        layout.moves = moves.into_iter().flat_map(padded).collect();
        Some(layout)
    }
}
