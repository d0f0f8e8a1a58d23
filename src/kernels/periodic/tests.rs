//! The fast kernels for periodic rates against the plain one.

use crate::config::Config;
use crate::kernels::{Duty, Interval, Kernel, Noise, PLAIN, kernel_with};
use crate::model::Packing;
use crate::numeric::random::stream;
use crate::stats::Measured;
use proptest::prelude::{Strategy, prop, proptest};

const CLONES: usize = 256;
const FROM: f64 = 7.3;
const DURATION: f64 = 1.9;

/// The means of ∫V, of A and of the last V. Each state must be as if it were loaded.
fn means(kernel: &dyn Kernel, values: &[f64], packing: Packing, blocks: usize) -> [Measured; 3] {
    let (noise, mut all) = (&mut Noise::new(&[1]), [vec![], vec![], vec![]]);
    for _ in 0..blocks {
        let (states, mut sums) = (&mut kernel.state(values).unwrap().repeat(CLONES), [[0.0; CLONES]; 3]);
        let [log_factors, observables, potentials] = &mut sums;
        kernel
            .mutate(&mut Interval {
                from: FROM,
                duration: DURATION,
                states,
                observables,
                log_factors,
                potentials,
                noise,
            })
            .unwrap();
        let first = &states[..kernel.words()];
        assert_eq!(first, kernel.state(&kernel.values(packing, first)).unwrap());
        assert!((kernel.local_at(first, FROM + DURATION).potential - sums[2][0]).abs() < 1e-7);
        all.iter_mut().zip(sums).for_each(|(all, own)| all.extend(own));
    }
    all.map(|own| Measured::of(&own))
}

fn assert_as_the_plain_one(text: &str) {
    let model = Config::from_toml(text).unwrap_or_else(|error| panic!("{text}: {error}")).model;
    let (plain, mut values) = (kernel_with(&model, 0.4, Duty::Levels).unwrap(), vec![0.0; model.width()]);
    model.start(&mut stream(&[1]), &mut values);
    let wanted = means(&*plain, &values, Packing::of(&*model), 12);
    for duty in [Duty::Intervals, Duty::Jumps] {
        let fast = kernel_with(&model, 0.4, duty).unwrap();
        assert!(plain.name() == PLAIN && fast.name() != PLAIN, "{text}");
        for time in [0.0, 0.37, FROM] {
            let [a, b] = [&plain, &fast].map(|own| own.local_at(&own.state(&values).unwrap(), time));
            assert!(
                (a.potential - b.potential).abs() + (a.state_term - b.state_term).abs() < 1e-7,
                "{text}: {a:?} {b:?}"
            );
        }
        for (a, b) in wanted.iter().zip(means(&*fast, &values, Packing::of(&*model), 24)) {
            let error = a.stderr.unwrap().hypot(b.stderr.unwrap());
            assert!((a.value - b.value).abs() < 4.5 * error + 1e-7, "{text}: {a:?} {b:?}");
        }
    }
}

fn factor() -> impl Strategy<Value = &'static str> {
    prop::sample::select(vec!["1", "(1 + 0.8 * sin(4*pi*t/3))", "(t < 0.4)", "exp(t)"])
}

proptest! {
    #![proptest_config(proptest::test_runner::Config {
        cases: 30,
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        ..Default::default()
    })]

    #[test]
    fn lattices_follow_the_plain_kernel(
        (right, left, term) in (factor(), factor(), factor()),
        varies in prop::sample::select(vec!["1", "(2 + cos(4*pi*t/3 + x))", "exp(-t * neighbours(0))"]),
        sites in prop::sample::select(vec!["7", "[4, 3]"]),
        observable in 0..3usize,
    ) {
        let observable = [
            "kind = 'current'".to_string(),
            format!("kind = 'custom', state = 'value(0) * x * {term}'"),
            format!("kind = 'custom', jump = {{ right = '{term}' }}"),
        ][observable].clone();
        assert_as_the_plain_one(&format!(
            "model = {{ kind = 'lattice', sites = {sites}, initial = '100', period = 1.5, rule = [
              {{ name = 'right', from = '10', to = '01', rate = '{right} * {varies}' }},
              {{ from = '01', to = '10', rate = '0.4 * {left}' }}] }}\nobservable = {{ {observable} }}"
        ));
    }

    #[test]
    fn networks_follow_the_plain_kernel((birth, death, term) in (factor(), factor(), factor())) {
        assert_as_the_plain_one(&format!(
            "model = {{ kind = 'network', species = {{ A = 4, B = 1 }}, period = 1.5, reaction = [
              {{ name = 'birth', equation = '0 -> A', propensity = '5 * {birth} / (1 + B^1.5)' }},
              {{ equation = '2 A -> B', rate = '0.3 * {death}' }}, {{ equation = 'B -> 0', rate = 1 }}] }}
            observable = {{ kind = 'custom', jump = {{ birth = 1 }}, state = '0.1 * (A + B * {term})' }}"
        ));
    }
}

#[test]
fn so_do_a_common_factor_a_large_lattice_and_many_curves() {
    let wave = "sites = 40, right = '0.5 * exp(5 * cos(4*pi*t/3 + i) - 5)', left = 0.1";
    for rates in [wave, "sites = 12, right = '2 * t', left = '0.5 * t'", "sites = 300, right = '0.2 * t', left = 0.1"] {
        assert_as_the_plain_one(&format!(
            "model = {{ kind = 'exclusion', period = 1.5, {rates} }}\nobservable.kind = 'current'"
        ));
    }
}
