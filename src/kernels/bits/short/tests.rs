use super::group::Rates;
use super::matches::Short;
use crate::config::Config;
use crate::engine::{Alone, Dynamics, Population, Scheme, Selection};
use crate::error::Result;
use crate::kernels::bits::strip::Strip;
use crate::kernels::bits::words::BitRule;
use crate::kernels::cpu::Cpu;
use crate::kernels::encoding::{Encoding, Interval};
use crate::kernels::kernel::Kernel;
use crate::kernels::mutation::Mutation;
use crate::kernels::noise::Noise;
use crate::model::Model;
use crate::numeric::random::{Stream, stream};
use crate::stats::{mean, variance};
use crate::tilt::Local;

/// A kernel without its vector paths.
struct OneByOne<M>(M);

impl<M: Encoding> Encoding for OneByOne<M> {
    fn name(&self) -> &'static str {
        "one by one"
    }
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

struct Case {
    model: std::sync::Arc<dyn Model>,
    strip: Strip,
}

fn case(model: &str, observable: &str) -> Case {
    let model = Config::from_toml(&format!("model = {{ {model} }}\nobservable.kind = '{observable}'")).unwrap().model;
    Case { strip: Strip::of(&model.lattice().unwrap()).unwrap(), model }
}

/// States, observables, ∫V and potentials after one interval from the initial law, and its jumps.
fn mutated(
    lattice: &Case,
    clones: usize,
    duration: f64,
    mutate: impl Fn(&mut Interval) -> u64,
) -> (Vec<u64>, [Vec<f64>; 3], u64) {
    let (mut random, mut values) = (stream(&[2]), vec![0.0; lattice.strip.sites]);
    let mut draw = |_| {
        lattice.model.start(&mut random, &mut values);
        values.iter().rev().fold(0, |bits, &value| bits << 1 | value as u64)
    };
    let (mut states, mut columns): (Vec<u64>, _) =
        ((0..clones).map(&mut draw).collect(), [0; 3].map(|_| vec![7.0; clones]));
    let ([observables, log_factors, potentials], noise) = (&mut columns, &mut Noise::new(&[3]));
    let jumps =
        mutate(&mut Interval { from: 0.0, duration, states: &mut states, observables, log_factors, potentials, noise });
    (states, columns, jumps)
}

fn assert_events_keep_their_bits<const RULES: usize, const SPAN: usize>(lattice: &Case) {
    let short = || Short::<RULES, SPAN>::new(&lattice.strip, &BitRule::all(&lattice.strip, K).unwrap());
    for selection in [Selection::MeanField, Selection::Cloning] {
        let outcome = |kernel: &dyn Kernel| {
            let scheme = Scheme { selection, ..Scheme::RESAMPLE };
            let dynamics = Dynamics { model: &*lattice.model, kernel, tilted: kernel, k: K, scheme, ranks: &Alone };
            let mut population = Population::start(&dynamics, 700, stream(&[1])).unwrap();
            while population.progress.time < 5.0 {
                population.step(&dynamics, 5.0).unwrap();
            }
            assert!(population.progress.selections > 100);
            (population.measure(&dynamics).unwrap(), population.progress.jumps, population.clones.states)
        };
        assert!(outcome(&short()) == outcome(&OneByOne(short())), "{} sites, {selection:?}", lattice.strip.sites);
    }
}

fn assert_waves_are_right<const RULES: usize, const SPAN: usize>(lattice: &Case) {
    let short = || Short::<RULES, SPAN>::new(&lattice.strip, &BitRule::all(&lattice.strip, K).unwrap());
    // The last takes many waves, and none fills its last group.
    for (clones, duration) in [(5, 1.0), (40_001, 0.2), (2100, 30.0)] {
        let rates = Rates::over(&short().rules, duration).unwrap();
        let chosen = mutated(lattice, clones, duration, |interval| short().mutate_in_lanes(interval).unwrap().unwrap());
        assert!(
            chosen
                == mutated(lattice, clones, duration, |interval| short()
                    .mutate_in_waves(Cpu::PLAIN, &rates, interval)
                    .unwrap())
        );
        let kernel = short();
        assert!(chosen.0.iter().zip(&chosen.1[2]).all(|(&bits, &own)| kernel.local(&[bits]).potential == own));
        let general = mutated(lattice, clones, duration, |interval| OneByOne(short()).mutate(interval).unwrap());
        for (own, other) in chosen.1.iter().zip(&general.1) {
            let error = ((variance(own) + variance(other)) / clones as f64).sqrt();
            assert!((mean(own) - mean(other)).abs() <= 4.5 * error, "{} sites, {duration}", lattice.strip.sites);
        }
    }
}

fn check<const RULES: usize, const SPAN: usize>(sites: usize, model: &str, observable: &str) {
    let lattice = case(&format!("sites = {sites}, initial.probabilities = [0.5, 0.5], {model}"), observable);
    assert!(lattice.strip.rules.len() <= RULES && lattice.strip.span() <= SPAN, "{model}");
    assert_events_keep_their_bits::<RULES, SPAN>(&lattice);
    assert_waves_are_right::<RULES, SPAN>(&lattice);
}

#[test]
fn vector_lanes_give_the_bits_of_the_plain_loops_and_the_law_of_the_general_rounds() {
    for sites in [64, 9, 7] {
        check::<1, 2>(sites, "kind = 'exclusion'", "current");
    }
    check::<2, 2>(33, "kind = 'exclusion', left = 0.4", "current");
    check::<4, 2>(20, "kind = 'exclusion', boundary = 'open', alpha = 0.7, beta = 0.6", "current");
    check::<4, 2>(37, "kind = 'east', c = 0.3", "occupation");
    let rules = [("1*0", "0*1", 1.0), ("011", "100", 0.5), ("100", "011", 0.2)]
        .map(|(from, to, rate)| format!("{{ from = '{from}', to = '{to}', rate = {rate} }}"));
    for sites in [50, 17, 64] {
        check::<8, 3>(
            sites,
            "kind = 'ising', beta = 0.3, field = 0.1",
            if sites == 17 { "energy" } else { "activity" },
        );
        check::<4, 3>(sites, &format!("kind = 'lattice', rule = [{}]", rules.join(", ")), "activity");
    }
}

#[test]
fn a_rule_that_reads_its_neighbours_takes_as_few_windows_as_its_preset() {
    let rules = "{ from = '0', to = '1', rate = '0.3 * neighbours(0)' }, { from = '1', to = '0', rate = '0.7 * neighbours(0, 1)' }";
    let strip = case(&format!("kind = 'lattice', sites = 500, initial = '1', rule = [{rules}]"), "activity").strip;
    assert_eq!((strip.rules.len(), strip.span()), (4, 2));
}

#[test]
fn a_rare_rule_beside_a_fast_one_keeps_its_rate() {
    // Site 0 fills at the rate 0.01, once in a million jumps of the other site.
    let rules = [("0", "1", 1e4, "right"), ("1", "0", 1e4, "right"), ("0", "1", 0.01, "left")]
        .map(|(from, to, rate, at)| format!("{{ from = '{from}', to = '{to}', rate = {rate}, at = '{at}' }}"));
    let lattice = case(
        &format!("kind = 'lattice', sites = 2, boundary = 'open', initial = '0', rule = [{}]", rules.join(", ")),
        "activity",
    );
    let kernel = Short::<4, 2>::new(&lattice.strip, &BitRule::all(&lattice.strip, 0.0).unwrap());
    let states = mutated(&lattice, 10_000, 1.0, |interval| kernel.mutate_in_lanes(interval).unwrap().unwrap()).0;
    let filled = states.iter().filter(|&&bits| bits & 1 == 1).count() as f64;
    assert!((filled - 99.5).abs() < 35.0, "{filled}");
}
