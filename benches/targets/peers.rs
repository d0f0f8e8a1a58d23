//! Other people's programs, on the work that each is made for.

use crate::tools::Target::{self, AtLeast};
use crate::tools::{Outcome, RING, command, heading, median_pair, python, ratio, run};
use rebop::gillespie::{Gillespie, Rate};
use std::hint::black_box;
use std::time::Instant;

rebop::define_system! {
    birth death;
    BirthDeath { x }
    born: => x @ birth
    dies: x => @ death
}

rebop::define_system! {
    infection recovery;
    Sir { s, i, r }
    infected: s + i => 2 i @ infection
    recovered: i => r @ recovery
}

const BIRTH_DEATH: &str = "model.kind = 'network'
model.species = { X = 0 }
model.reaction = [{ equation = '0 -> X', rate = 10 }, { equation = 'X -> 0', rate = 1 }]
observable.kind = 'activity'
run = { k = 0, time = 200, selection = 'resample', seed = 1 }";

const SIR: &str = "model.kind = 'network'
model.species = { S = 999, I = 1, R = 0 }
model.reaction = [{ equation = 'S + I -> 2 I', rate = 1e-4 }, { equation = 'I -> R', rate = 0.01 }]
observable.kind = 'activity'
run = { k = 0, time = 250, replicas = 16, selection = 'resample', seed = 1 }";

const TWO_STATES: &str = "model = { kind = 'chain', probabilities = [[0.45, 0.55], [0.55, 0.45]] }
observable = { kind = 'custom', state = [0.6931471805599453, -1.3862943611198906] }
run = { k = 1, clones = 1e4, time = 1000, replicas = 32, seed = 1 }";

/// Nanoseconds for each of the events that `simulate` reports over some seeds.
fn timed(seeds: u64, simulate: impl Fn(u64) -> f64) -> f64 {
    let began = Instant::now();
    let events: f64 = (0..seeds).map(simulate).sum();
    began.elapsed().as_secs_f64() * 1e9 / events
}

/// The stationary process has 20 events in unit time.
const LIFETIME: f64 = 1e5;

fn birth_death(seed: u64) -> f64 {
    let mut system = Gillespie::new_with_seed([0], false, seed);
    system.add_reaction(Rate::lma(10.0, [0]), [1]);
    system.add_reaction(Rate::lma(1.0, [1]), [-1]);
    system.advance_until(LIFETIME);
    black_box(system.get_species(0));
    20.0 * LIFETIME
}

fn birth_death_by_macro(seed: u64) -> f64 {
    let mut system = BirthDeath::with_parameters(10.0, 1.0);
    system.seed(seed);
    system.advance_until(LIFETIME);
    black_box(system.x);
    20.0 * LIFETIME
}

fn sir(seed: u64) -> f64 {
    let mut system = Gillespie::new_with_seed([999, 1, 0], false, seed);
    system.add_reaction(Rate::lma(1e-4, [1, 1, 0]), [-1, 1, 0]);
    system.add_reaction(Rate::lma(0.01, [0, 1, 0]), [0, -1, 1]);
    system.advance_until(250.0);
    (999 - system.get_species(0) + system.get_species(2)) as f64
}

fn sir_by_macro(seed: u64) -> f64 {
    let mut system = Sir::with_parameters(1e-4, 0.01);
    system.seed(seed);
    (system.s, system.i) = (999, 1);
    system.advance_until(250.0);
    (999 - system.s + system.r) as f64
}

pub fn run_all() {
    heading();
    let against = |work: &str, config: &str, seeds: u64, theirs: fn(u64) -> f64, target: Target| {
        ratio(work, median_pair(5, |_| [timed(seeds, theirs), run(config, "").nanoseconds()]), "ns", target);
    };
    against("birth–death: events per second over rebop's `Gillespie`", BIRTH_DEATH, 8, birth_death, AtLeast(1.0));
    against("birth–death: over rebop's macro", BIRTH_DEATH, 8, birth_death_by_macro, Target::None);
    against("SIR: over rebop's `Gillespie`", SIR, 10_000, sir, AtLeast(1.0));
    against("SIR: over rebop's macro", SIR, 10_000, sir_by_macro, Target::None);

    let steps = |_| [python("two_states.py").nanoseconds(), run(TWO_STATES, "").nanoseconds()];
    ratio("two states in discrete time: steps per second over `particles`", median_pair(3, steps), "ns", AtLeast(10.0));
    let solve = |_| {
        let both = [python("eigs.py"), Outcome::of(command("exact", RING, "model.sites=20", 1))];
        assert!((both[0].number("scgf") - both[1].number("scgf")).abs() < 1e-9, "the solvers disagree");
        both.map(|outcome| outcome.number("cpu_seconds"))
    };
    ratio("`exact` on 184,756 states, all told, over SciPy's `eigs` alone", median_pair(3, solve), "s", AtLeast(1.0));
}
