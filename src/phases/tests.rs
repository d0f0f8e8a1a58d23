use super::budget::Budget;
use super::climb::{Aim, Landscape};
use super::set::localise;
use crate::config::Config;
use crate::numeric::random::stream;
use proptest::prelude::{Strategy, prop, prop_oneof, proptest};
use proptest::test_runner::{Config as Cases, RngSeed};

/// Most of its rates are 0, so that it falls into classes, of which the start reaches only some.
fn chain() -> impl Strategy<Value = String> {
    let rates = prop::collection::vec(prop_oneof![3 => 0..1, 1 => 1..40], 36);
    (rates, prop::collection::vec(-9..9, 6), 0..3usize).prop_map(|(rates, terms, clock)| {
        let row = |from: usize| {
            let own: Vec<i32> = (0..6).map(|to| rates[6 * from + to] * i32::from(from != to || clock == 1)).collect();
            let total = f64::from(own.iter().sum::<i32>());
            let entry = |(to, &rate): (usize, &i32)| match clock {
                1 if total == 0.0 => u8::from(to == from).to_string(),
                1 => (f64::from(rate) / total).to_string(),
                2 if rate > 0 => format!("'{rate} / 10 * (1 + (t > 0.3))'"),
                _ => (f64::from(rate) / 10.0).to_string(),
            };
            format!("[{}]", own.iter().enumerate().map(entry).collect::<Vec<_>>().join(", "))
        };
        let (key, rows) = (["rates", "probabilities", "period = 1, rates"][clock], (0..6).map(row).collect::<Vec<_>>().join(", "));
        format!("model = {{ kind = 'chain', initial = 0, {key} = [{rows}] }}\nobservable = {{ kind = 'custom', state = {terms:?} }}")
    })
}

/// Random rules, which may conserve, freeze or absorb.
fn lattice() -> impl Strategy<Value = String> {
    let rules = prop::collection::vec((0..8u8, 1..8u8, 1..30u8), 1..5);
    (rules, "[01]{7}", prop_oneof!["ring", "open"]).prop_map(|(rules, initial, boundary)| {
        let rule = |(from, flips, rate): (u8, u8, u8)| format!("{{ from = '{from:03b}', to = '{:03b}', rate = {} }}", from ^ flips, f64::from(rate) / 10.0);
        let rules = rules.into_iter().map(rule).collect::<Vec<_>>().join(", ");
        format!("model = {{ kind = 'lattice', sites = 7, boundary = '{boundary}', initial = '{initial}', rule = [{rules}] }}
            observable.kind = 'activity'")
    })
}

proptest! {
    #![proptest_config(Cases { cases: 400, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Cases::default() })]

    #[test]
    fn every_proven_bound_is_at_most_the_exact_value(model in prop_oneof![chain(), lattice()], k in -2.0..2.0, work in 3.0..8.0) {
        let config = Config::from_toml(&format!("{model}\nrun.k = {k}")).unwrap();
        // The solver refuses a periodic chain whose classes tie.
        let Ok(exact) = crate::exact(&config) else { return Ok(()) };
        let (exact, model, budget) = (exact.results[0].scgf.unwrap(), &*config.model, &Budget::new(10f64.powf(work)));
        let landscape = Landscape { model, jumps: model.jumps().unwrap(), k, budget };
        let mut states = landscape.landmarks();
        states.extend([Aim::Stay, Aim::Potential, Aim::Escape].map(|aim| landscape.summit(aim, &states, 0.1, &mut stream(&[]))));
        for set in states.iter().filter_map(|state| localise(landscape, state, 0.3 * budget.left())) {
            // Under periodic rates the solver itself integrates in time.
            let allowed = if model.period().is_some() { 1e-8 * exact.abs().max(1.0) } else { 1e-9 };
            assert!(set.bound <= exact + allowed, "{} > {exact}", set.bound);
        }
    }
}

#[test]
fn a_set_that_closes_proves_the_exact_value_and_a_sweep_clears_a_constrained_lattice() {
    let bound = |sites: &str, work: f64| {
        let model = format!(
            "model = {{ kind = 'east', sites = {sites}, boundary = 'open', outside = 0, c = 0.5, initial = '1' }}"
        );
        let config = Config::from_toml(&format!("{model}\nobservable.kind = 'activity'\nrun.k = -0.1")).unwrap();
        let (model, budget) = (&*config.model, &Budget::new(work));
        let landscape = Landscape { model, jumps: model.jumps().unwrap(), k: -0.1, budget };
        let state = landscape.summit(Aim::Stay, &landscape.landmarks(), 0.1, &mut stream(&[]));
        (localise(landscape, &state, budget.left()).unwrap().bound, config)
    };
    let (closed, small) = bound("[3, 3]", 1e9);
    assert!((closed - crate::exact(&small).unwrap().results[0].scgf.unwrap()).abs() < 1e-8);
    // Only the corner is up, and its two neighbours flip at the rate c.
    assert!((bound("[40, 40]", 0.0).0 + 1.0).abs() < 1e-8);
}

#[test]
fn a_constrained_lattice_is_cleared_down_to_one_excitation() {
    for (kind, sites) in [("fa", "[5, 5, 5]"), ("fa", "[6, 4]"), ("fa", "30"), ("east", "[4, 5, 3]")] {
        let text = format!(
            "model = {{ kind = '{kind}', sites = {sites}, c = 0.5, initial = '1' }}\nobservable.kind = 'activity'"
        );
        let model = Config::from_toml(&text).unwrap().model;
        let landscape = Landscape { model: &*model, jumps: model.jumps().unwrap(), k: -0.1, budget: &Budget::new(0.0) };
        assert!(landscape.landmarks().iter().any(|state| state.iter().sum::<f64>() == 1.0), "{text}");
    }
}
