//! Every fast kernel against the plain list of a model's transitions.

use super::choose::kernel_for;
use crate::config::Config;
use crate::model::Packing;
use crate::numeric::random::{stream, unit};
use proptest::prelude::{Strategy, any, prop, proptest};
use rand::Rng;

const K: f64 = 0.4;

/// Walks the kernel, and at each state holds its totals and the share of each jump against the list.
fn assert_follows_the_list(text: &str) {
    let model = Config::from_toml(text).unwrap().model;
    let (kernel, mut random) = (kernel_for(&model, K).unwrap(), stream(&[1]));
    let (mut values, mut state) = (vec![0.0; model.width()], vec![0; kernel.words()]);
    model.start(&mut random, &mut values);
    kernel.load(&values, &mut state).unwrap();
    for step in 0..200 {
        let (mut listed, mut escape) = (Vec::new(), 0.0);
        let state_term = model.jumps().unwrap().all_transitions(&values, &mut |one| {
            let mut next = values.clone();
            one.changes.iter().for_each(|&(place, value)| next[place] = value);
            listed.push((next, one.increment, one.rate * (K * one.increment).exp()));
            escape += one.rate;
        });
        let (local, state_term) = (kernel.local_at(&state, 0.0), state_term.unwrap());
        let rate: f64 = listed.iter().map(|one| one.2).sum();
        let errors =
            [local.rate - rate, local.potential - (rate - escape + K * state_term), local.state_term - state_term];
        assert!(errors.iter().all(|error| error.abs() < 1e-10 * (1.0 + rate)), "{text}: {errors:?}");
        if listed.is_empty() {
            return;
        }
        let mut jump = |state: &mut [u64], share: f64| {
            let increment = kernel.jump_once(state, share * local.rate, &mut stream(&[])).unwrap().0;
            values = kernel.values(Packing::of(&*model), state);
            let same = |one: &(Vec<f64>, f64, f64)| one.0 == values && (one.1 - increment).abs() < 1e-12;
            listed.iter().position(same).unwrap_or_else(|| panic!("{text}: an unlisted jump to {values:?}"))
        };
        if step == 100 && model.width() < 200 {
            let (points, mut shares) = (2000, vec![0.0; listed.len()]);
            (0..points).for_each(|point| {
                shares[jump(&mut state.clone(), (f64::from(point) + 0.5) / f64::from(points))] +=
                    1.0 / f64::from(points)
            });
            for (own, share) in listed.iter().zip(shares).filter(|&(_, share)| share > 0.0) {
                let twins = listed.iter().filter(|other| other.0 == own.0 && (other.1 - own.1).abs() < 1e-12);
                assert!((share - twins.map(|other| other.2).sum::<f64>() / rate).abs() < 4e-3, "{text}");
            }
        }
        jump(&mut state, unit(random.random()));
        let mut fresh = vec![0; kernel.words()];
        kernel.load(&values, &mut fresh).unwrap();
        assert_eq!(state, fresh, "{text}");
    }
}

#[test]
fn presets_follow_their_lists_at_any_length() {
    for sites in [3, 63, 64, 65, 127, 1100] {
        for (model, observable) in [
            ("'exclusion'", "current"),
            ("'exclusion', left = 0.3", "bond-current"),
            ("'exclusion', left = 0.3, boundary = 'open', alpha = 1, beta = 2, gamma = 0.2, delta = 0.1", "entropy"),
            ("'fa', c = 0.3", "activity"),
            ("'contact', infection = 2, field = 0.1", "occupation"),
            ("'ising', beta = 0.4, field = 0.2", "energy"),
            ("'zero-range', particles = 70, rate = '1 + 2/n', left = 0.5", "bond-activity"),
            ("'inclusion', particles = 70, d = 0.5, left = 0.5", "entropy"),
        ] {
            assert_follows_the_list(&format!(
                "model = {{ sites = {sites}, kind = {model} }}\nobservable.kind = '{observable}'"
            ));
        }
    }
}

#[test]
fn a_lattice_with_a_deep_tree_follows_its_list() {
    let model = format!("kind = 'exclusion', sites = 17000, left = 0.5, initial = '110{}'", "0".repeat(1500));
    assert_follows_the_list(&format!("model = {{ {model} }}\nobservable.kind = 'current'"));
}

#[test]
fn other_kinds_follow_their_lists() {
    let reactions = "{ equation = '0 -> A', rate = 9 }, { equation = '2 A -> B', rate = 0.3 }, { equation = 'A + B -> A', rate = 0.1 }";
    for model in [
        "kind = 'ising', sites = [5, 2], beta = 0.3".to_string(),
        "kind = 'walk', dimension = 3, radius = 1, backward = 0.4".into(),
        "kind = 'chain', rates = [[0, 2, 0.5], [1, 0, 3], [1.5, 0.25, 0]]".into(),
        format!("kind = 'network', species = {{ A = 4, B = 1 }}, reaction = [{reactions}]"),
        format!(
            "kind = 'network', species = {{ A = 4, B = 1 }}, reaction = [{reactions}, {{ equation = '3 A -> 0', rate = 1 }}, {{ equation = '0 -> B', propensity = '1/(1+A)' }}]"
        ),
    ] {
        assert_follows_the_list(&format!("model = {{ {model} }}\nobservable.kind = 'activity'"));
    }
}

fn rule(top: u8) -> impl Strategy<Value = String> {
    let site = (0..=top + 1, 0..=top + 1);
    (prop::collection::vec(site, 0..5), 0..=top, 0.1..3.0, 0..6usize).prop_map(move |(sites, changed, rate, place)| {
        let digit = |value: u8| if value > top { '*' } else { char::from(b'0' + value) };
        let (mut from, mut to): (String, String) = sites.iter().map(|&(from, to)| (digit(from), digit(to))).unzip();
        from.insert(sites.len() / 2, digit(changed));
        to.insert(sites.len() / 2, digit((changed + 1) % (top + 1)));
        format!("{{ from = '{from}', to = '{to}', rate = {rate}, at = '{}' }}", ["left", "right", "bulk"][place.min(2)])
    })
}

proptest! {
    #![proptest_config(proptest::test_runner::Config {
        cases: 100,
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        ..Default::default()
    })]

    #[test]
    fn users_rules_follow_their_lists(
        rules in (1..=2u8).prop_flat_map(|top| prop::collection::vec(rule(top), 1..5)),
        sites in 5..200usize,
        ring in any::<bool>(),
    ) {
        let (rules, boundary) = (rules.join(", "), if ring { "ring" } else { "open" });
        assert_follows_the_list(&format!(
            "model = {{ kind = 'lattice', sites = {sites}, boundary = '{boundary}', initial = '11010', rule = [{rules}] }}\nobservable.kind = 'activity'"
        ));
    }
}
