use super::group::Rates;
use super::matches::Short;
use crate::engine::{Alone, Dynamics, Population, Scheme, Selection};
use crate::error::Result;
use crate::kernels::bits::words::BitRule;
use crate::kernels::cpu::Cpu;
use crate::kernels::encoding::{Encoding, Interval};
use crate::kernels::kernel::Kernel;
use crate::kernels::mutation::Mutation;
use crate::kernels::noise::Noise;
use crate::model::Observable;
use crate::model::lattice::presets::{Spins, exclusion, facilitated};
use crate::model::lattice::rules::{Lattice, Place};
use crate::model::lattice::start::Start;
use crate::numeric::random::{Stream, stream};
use crate::stats::{mean, variance};
use crate::tilt::Local;

/// A kernel without its vector paths.
struct OneByOne<M>(M);

impl<M: Encoding> Encoding for OneByOne<M> {
    fn words(&self) -> usize {
        self.0.words()
    }

    fn load(&self, values: &[f64], state: &mut [u64]) -> Result<()> {
        self.0.load(values, state)
    }

    fn cost(&self) -> f64 {
        self.0.cost()
    }
}

impl<M: Mutation> Mutation for OneByOne<M> {
    fn local(&self, state: &[u64]) -> Local {
        self.0.local(state)
    }

    fn jump(&self, cpu: Cpu, state: &mut [u64], target: f64, stream: &mut Stream) -> Result<(f64, Local)> {
        self.0.jump(cpu, state, target, stream)
    }
}

const K: f64 = 0.3;

/// States, observables, log_factors and potentials after one interval from the initial law, and its jumps.
fn mutated(
    lattice: &Lattice,
    clones: usize,
    duration: f64,
    mutate: impl Fn(&mut Interval) -> u64,
) -> (Vec<u64>, [Vec<f64>; 3], u64) {
    let (mut random, mut values) = (stream(&[2]), vec![0.0; lattice.sites]);
    let mut draw = |_| {
        lattice.start.draw(&mut random, &mut values);
        values.iter().rev().fold(0, |bits, &value| bits << 1 | value as u64)
    };
    let (mut states, mut columns): (Vec<u64>, _) =
        ((0..clones).map(&mut draw).collect(), [0; 3].map(|_| vec![7.0; clones]));
    let ([observables, log_factors, potentials], noise) = (&mut columns, &mut Noise::new(&[3]));
    let jumps =
        mutate(&mut Interval { from: 0.0, duration, states: &mut states, observables, log_factors, potentials, noise });
    (states, columns, jumps)
}

fn assert_events_keep_their_bits<const RULES: usize, const SPAN: usize>(lattice: &Lattice) {
    let short = || Short::<RULES, SPAN>::new(lattice, &BitRule::all(lattice, K).unwrap());
    for selection in [Selection::MeanField, Selection::Cloning] {
        let outcome = |kernel: &dyn Kernel| {
            let scheme = Scheme { selection, ..Scheme::RESAMPLE };
            let dynamics = Dynamics { model: lattice, kernel, tilted: kernel, k: K, scheme, ranks: &Alone };
            let mut population = Population::start(&dynamics, 700, stream(&[1])).unwrap();
            while population.progress.time < 5.0 {
                population.step(&dynamics, 5.0).unwrap();
            }
            assert!(population.progress.selections > 100);
            (population.measure(&dynamics).unwrap(), population.progress.jumps, population.clones.states)
        };
        assert!(outcome(&short()) == outcome(&OneByOne(short())), "{} sites, {selection:?}", lattice.sites);
    }
}

fn assert_waves_are_right<const RULES: usize, const SPAN: usize>(lattice: &Lattice) {
    let short = || Short::<RULES, SPAN>::new(lattice, &BitRule::all(lattice, K).unwrap());
    // The last takes many waves, and none fills its last group.
    for (clones, duration) in [(5, 1.0), (40_001, 0.2), (2100, 30.0)] {
        let rates = Rates::over(&short().rules, duration).unwrap();
        let chosen = mutated(lattice, clones, duration, |interval| short().mutate_in_lanes(interval).unwrap());
        assert!(
            chosen
                == mutated(lattice, clones, duration, |interval| short().mutate_in_waves(Cpu::PLAIN, &rates, interval))
        );
        let kernel = short();
        assert!(chosen.0.iter().zip(&chosen.1[2]).all(|(&bits, &own)| kernel.local(&[bits]).potential == own));
        let general = mutated(lattice, clones, duration, |interval| OneByOne(short()).mutate(interval).unwrap());
        for (own, other) in chosen.1.iter().zip(&general.1) {
            let error = ((variance(own) + variance(other)) / clones as f64).sqrt();
            assert!((mean(own) - mean(other)).abs() <= 4.5 * error, "{} sites, {duration}", lattice.sites);
        }
    }
}

fn check<const RULES: usize, const SPAN: usize>(sites: usize, ring: bool, add_rules: impl Fn(&mut Lattice)) {
    let mut lattice = Lattice::new(sites, ring, 1, Start::Independent(0.5));
    add_rules(&mut lattice);
    assert_events_keep_their_bits::<RULES, SPAN>(&lattice);
    assert_waves_are_right::<RULES, SPAN>(&lattice);
}

#[test]
fn vector_lanes_give_the_bits_of_the_plain_loops_and_the_law_of_the_general_flight() {
    let hopping = |bulk: [f64; 2], ends: [f64; 4]| {
        move |lattice: &mut Lattice| {
            exclusion(lattice, bulk, ends);
            lattice.observe(Observable::Current).unwrap();
        }
    };
    for sites in [64, 9, 7] {
        check::<1, 2>(sites, true, hopping([1.0, 0.0], [0.0; 4]));
    }
    check::<2, 2>(33, true, hopping([1.0, 0.4], [0.0; 4]));
    check::<4, 2>(20, false, hopping([1.0, 0.0], [0.7, 0.6, 0.0, 0.0]));
    check::<4, 2>(37, true, |lattice| {
        facilitated(lattice, 0.3, false);
        lattice.observe(Observable::Occupation).unwrap();
    });
    for sites in [50, 17, 64] {
        check::<8, 3>(sites, true, |lattice| Spins { beta: 0.3, field: 0.1 }.ring(lattice, Observable::Activity));
        check::<4, 3>(sites, true, |lattice| {
            lattice.add("leap", "1*0", "0*1", 1.0, Place::Bulk);
            lattice.add("turn", "011", "100", 0.5, Place::Bulk);
            lattice.add("back", "100", "011", 0.2, Place::Bulk);
            lattice.observe(Observable::Activity).unwrap();
        });
    }
}

#[test]
fn a_rare_rule_beside_a_fast_one_keeps_its_rate() {
    // Site 0 fills at the rate 0.01, once in a million jumps of the other site.
    let mut lattice = Lattice::new(2, false, 1, Start::Pattern(vec![0.0]));
    lattice.add("up", "0", "1", 1e4, Place::Right);
    lattice.add("down", "1", "0", 1e4, Place::Right);
    lattice.add("rare", "0", "1", 0.01, Place::Left);
    let kernel = Short::<4, 2>::new(&lattice, &BitRule::all(&lattice, 0.0).unwrap());
    let states = mutated(&lattice, 10_000, 1.0, |interval| kernel.mutate_in_lanes(interval).unwrap()).0;
    let filled = states.iter().filter(|&&bits| bits & 1 == 1).count() as f64;
    assert!((filled - 99.5).abs() < 35.0, "{filled}");
}
