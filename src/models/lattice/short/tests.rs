use super::*;
use crate::engine::{Alone, Dynamics, Population, Scheme, Selection};
use crate::models::Observable;
use crate::models::lattice::{Spins, Start, exclusion, facilitated};
use crate::numeric::random::stream;

/// A kernel without its vector paths.
struct OneByOne<M>(M);

impl<M: Encoding> Encoding for OneByOne<M> {
    fn words(&self) -> usize {
        self.0.words()
    }

    fn encode(&self, values: &[f64], state: &mut [u64]) {
        self.0.encode(values, state);
    }

    fn decode(&self, core: &[u64], values: &mut [f64]) {
        self.0.decode(core, values);
    }

    fn cost(&self) -> f64 {
        self.0.cost()
    }
}

impl<M: Mutation> Mutation for OneByOne<M> {
    const EQUAL_RATES: bool = M::EQUAL_RATES;

    fn local(&self, state: &[u64]) -> Local {
        self.0.local(state)
    }

    fn jump(&self, cpu: Cpu, state: &mut [u64], target: f64, stream: &mut Stream) -> Result<(f64, Local)> {
        self.0.jump(cpu, state, target, stream)
    }
}

fn assert_lanes_change_no_bit<const RULES: usize, const SPAN: usize>(sites: usize, add_rules: impl Fn(&mut Lattice)) {
    let mut lattice = Lattice::new(sites, true, 1, Start::Independent(0.5));
    add_rules(&mut lattice);
    let short = || Short::<RULES, SPAN>::new(&lattice, &BitRule::all(&lattice, 0.3).unwrap());
    for selection in [Selection::MeanField, Selection::Cloning, Selection::Resample] {
        let outcome = |kernel: &dyn Kernel| {
            let scheme = Scheme { selection, ..Scheme::RESAMPLE };
            let dynamics = Dynamics { process: &lattice, kernel, tilted: kernel, k: 0.3, scheme, ranks: &Alone };
            let mut population = Population::start(&dynamics, 700, stream(&[1])).unwrap();
            while population.progress.time < 5.0 {
                population.step(&dynamics, 5.0).unwrap();
            }
            assert!(population.progress.selections > 100);
            (population.measure(&dynamics).unwrap(), population.progress.jumps, population.clones.states)
        };
        assert!(outcome(&short()) == outcome(&OneByOne(short())), "{selection:?}");
    }
}

#[test]
fn vector_lanes_give_the_bits_of_the_plain_loops() {
    assert_lanes_change_no_bit::<1, 2>(64, |lattice| {
        exclusion(lattice, [1.0, 0.0], [0.0; 4]);
        lattice.observe(Observable::Current).unwrap();
    });
    assert_lanes_change_no_bit::<4, 2>(37, |lattice| {
        facilitated(lattice, 0.3, false);
        lattice.observe(Observable::Occupation).unwrap();
    });
    assert_lanes_change_no_bit::<8, 3>(50, |lattice| {
        Spins { beta: 0.3, field: 0.1 }.ring(lattice, Observable::Activity)
    });
}
