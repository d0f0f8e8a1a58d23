//! Every fast kernel against the plain list of a model's transitions.

use super::choose::kernel_for;
use super::encoding::{Interval, PLAIN};
use super::mutation::REJECTED;
use super::noise::Noise;

use crate::config::Config;
use crate::model::Packing;
use crate::numeric::math::dot;
use crate::numeric::random::{stream, unit};
use proptest::prelude::{Strategy, any, prop, prop_oneof, proptest};
use rand::Rng;

const K: f64 = 0.4;

/// Walks the kernel, and at each state holds its totals and the share of each jump against the list.
fn assert_follows_the_list(text: &str) {
    let model = Config::from_toml(text).unwrap().model;
    let (kernel, mut random) = (kernel_for(&model, K).unwrap(), stream(&[1]));
    let (mut values, mut state) = (vec![0.0; model.width()], vec![0; kernel.words()]);
    model.start(&mut random, &mut values);
    kernel.load(&values, &mut state).unwrap();
    let thins = kernel.name() == "tables";
    for step in 0..200 {
        let (mut listed, mut escape) = (Vec::new(), 0.0);
        let state_term = model.jumps().unwrap().all_transitions(&values, 0.0, &mut |one| {
            let mut next = values.clone();
            one.changes.iter().for_each(|&(place, value)| next[place] = value);
            listed.push((next, one.increment, one.rate * (K * one.increment).exp()));
            escape += one.rate;
        });
        let (local, state_term) = (kernel.local_at(&state, 0.0), state_term.unwrap());
        let rate: f64 = listed.iter().map(|one| one.2).sum();
        let errors =
            [local.rate - rate, local.potential - (rate - escape + K * state_term), local.state_term - state_term];
        assert!(errors[1..].iter().all(|error| error.abs() < 1e-10 * (1.0 + rate)), "{text}: {errors:?}");
        // A kernel that thins rounds each unit's rate up to a step of 2⁻³⁰ of the largest total, and turns the excess down.
        let most = if thins { 0.02 } else { 1e-10 };
        assert!((-1e-10..most).contains(&(errors[0] / (1.0 + rate))), "{text}: {errors:?}");
        if listed.is_empty() {
            return;
        }
        let mut jump = |state: &mut [u64], share: f64| {
            let increment = kernel.jump_once(state, share * local.rate, &mut stream(&[])).unwrap().0;
            values = kernel.values(Packing::of(&*model), state);
            if increment.to_bits() == REJECTED.to_bits() && errors[0] > 1e-10 {
                return None;
            }
            let same = |one: &(Vec<f64>, f64, f64)| one.0 == values && (one.1 - increment).abs() < 1e-12;
            Some(listed.iter().position(same).unwrap_or_else(|| panic!("{text}: an unlisted jump to {values:?}")))
        };
        if step == 100 && model.width() < 200 {
            let (points, mut shares) = (2000, vec![0.0; listed.len()]);
            (0..points).for_each(|point| {
                let made = jump(&mut state.clone(), (f64::from(point) + 0.5) / f64::from(points));
                made.into_iter().for_each(|own| shares[own] += 1.0 / f64::from(points));
            });
            for (own, share) in listed.iter().zip(shares).filter(|&(_, share)| share > 0.0) {
                let twins = listed.iter().filter(|other| other.0 == own.0 && (other.1 - own.1).abs() < 1e-12);
                assert!((share - twins.map(|other| other.2).sum::<f64>() / local.rate).abs() < 4e-3, "{text}");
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
fn counts_beyond_the_tables_and_far_reads_follow_their_lists() {
    let hops = "{ change = [-1, 1], rate = 'value(0) / 50' }, { change = [1, -1], rate = 'sqrt(value(1))' }";
    let flips = "{ from = '0', to = '1', rate = 1 }, { from = '1', to = '0', rate = 1 }";
    for (model, term) in [
        (
            format!("sites = 5, initial = [120], rule = [{hops}, {{ change = [9], rate = '9 * (i < 2)' }}]"),
            "value(0)^2",
        ),
        (format!("sites = 200, boundary = 'open', initial = '1', rule = [{flips}]"), "site(-60)"),
    ] {
        assert_follows_the_list(&format!(
            "model = {{ kind = 'lattice', {model} }}\nobservable = {{ kind = 'custom', state = '{term}' }}"
        ));
    }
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
            "kind = 'network', species = {{ A = 4, B = 1 }}, reaction = [{reactions}, {{ equation = 'B -> 0', propensity = 'B/(1+A)' }}]"
        ),
        format!(
            "kind = 'network', species = {{ A = 4, B = 1 }}, reaction = [{reactions}, {{ equation = '3 A -> 0', rate = 1 }}, {{ equation = '0 -> B', propensity = '1/(1+A)' }}]"
        ),
    ] {
        assert_follows_the_list(&format!("model = {{ {model} }}\nobservable.kind = 'activity'"));
    }
}

#[test]
fn networks_tilted_by_their_entropy_follow_their_lists() {
    let schlogl = "{ equation = '2 A -> 3 A', rate = 0.3 }, { equation = '3 A -> 2 A', rate = 0.1 },
        { equation = '0 -> A', rate = 2 }, { equation = 'A -> 0', rate = 3 }";
    let cycle = ", { equation = 'A -> B', propensity = '2 * A / (1 + A + B)' }, { equation = 'B -> A', rate = 0.5 },
        { equation = 'B -> 0', rate = 1 }, { equation = '0 -> B', propensity = 'exp(-0.1 * A * B)' }";
    for (more, by) in ["", cycle].into_iter().flat_map(|more| [(more, "state"), (more, "channel")]) {
        let text = format!(
            "model = {{ kind = 'network', species = {{ A = 4, B = 1 }}, reaction = [{schlogl}{more}] }}
            observable = {{ kind = 'entropy', by = '{by}' }}"
        );
        assert_eq!(kernel_for(&Config::from_toml(&text).unwrap().model, K).unwrap().name(), "small network");
        assert_follows_the_list(&text);
    }
}

#[test]
fn networks_of_every_size_follow_their_lists() {
    for species in [1, 3, 7, 15, 20, 40] {
        let counts = (0..species).map(|own| format!("X{own} = {}", 4090 * (own % 2) + 3));
        let pair = |own: usize| {
            let next = (own + 1) % species;
            format!(
                "{{ equation = '0 -> X{own}', propensity = '9 / (1 + (X{next} / 4)^2.5 + X{own} * X{next})' }}, {{ equation = 'X{own} -> 0', rate = 0.001 }}"
            )
        };
        assert_follows_the_list(&format!(
            "model = {{ kind = 'network', species = {{ {} }}, reaction = [{}] }}\nobservable = {{ kind = 'custom', state = 'sqrt(X0)' }}",
            counts.collect::<Vec<_>>().join(", "),
            (0..species).map(pair).collect::<Vec<_>>().join(", ")
        ));
    }
}

#[test]
fn rounds_of_a_network_leave_what_its_counts_would_load() {
    // B passes the end of the formula's table.
    let births = ["rate = 30", "propensity = '30 + sqrt(B)'", "propensity = '30 + log(A + B)^1.5'"];
    let (jumps, count) = ("kind = 'activity'", "kind = 'custom', state = 'A'");
    for (birth, others, term) in births.into_iter().flat_map(|own| [(own, 0, jumps), (own, 2, count), (own, 9, jumps)])
    {
        let more = ", { equation = 'A + B -> 2 B', rate = 1e-4 }".repeat(others.min(1))
            + &String::from_iter((1..others).map(|own| format!(", {{ equation = '{own} A -> 0', rate = 0.01 }}")));
        let reactions = format!("{{ equation = '0 -> A', {birth} }}, {{ equation = '0 -> B', rate = 6 }}{more}");
        let text = format!(
            "model = {{ kind = 'network', species = {{ A = 0, B = 4090, C = 1 }}, reaction = [{reactions}] }}
            observable = {{ {term} }}"
        );
        assert!(after_rounds(&text, 1.0).iter().any(|(counts, _)| counts[1] > 4096.0), "{text}");
    }
}

/// Moves 70 clones from the model's start for a while. Each must end as if it were loaded; gives its values and its A.
fn after_rounds(text: &str, duration: f64) -> Vec<(Vec<f64>, f64)> {
    let model = Config::from_toml(text).unwrap().model;
    let kernel = kernel_for(&model, K).unwrap();
    assert_ne!(kernel.name(), PLAIN, "{text}");
    let states = &mut kernel.state(&model.some_start()).unwrap().repeat(70);
    let ([observables, log_factors, potentials], noise) = (&mut [[0.0; 70]; 3], &mut Noise::new(&[1]));
    let jumps =
        kernel.mutate(&mut Interval { from: 0.0, duration, states, observables, log_factors, potentials, noise });
    assert!(jumps.unwrap() > 700, "{text}");
    let ends = states.chunks(kernel.words()).zip(&*potentials).map(|(state, &potential)| {
        let values = kernel.values(Packing::of(&*model), state);
        assert_eq!(state, kernel.state(&values).unwrap(), "{text}");
        assert_eq!(potential, kernel.local_at(state, 0.0).potential, "{text}");
        values
    });
    ends.zip(observables.iter().copied()).collect()
}

#[test]
fn rounds_on_tables_and_energies_add_up_the_change_of_the_state() {
    // Each observable is the change of a sum over sites, with these factors.
    let star = Vec::from_iter((1..150).map(|leaf| [0, leaf]));
    let (births, everywhere) = ("{ name = 'in', change = [1], rate = 2 }", [1.0; 150]);
    let hops = format!("rule = [{births}, {{ change = [-1, 1], rate = 'value(0) / 9' }}]");
    let leaves = std::array::from_fn(|site| f64::from(site > 0));
    for (model, jump, factors) in [
        (format!("kind = 'lattice', sites = 6, initial = [125, 3], {hops}"), "in = 1", everywhere),
        (format!("kind = 'lattice', sites = [15, 10], initial = [2], {hops}"), "in = 1", everywhere),
        (
            "kind = 'kmp', sites = [4, 3], boundary = 'open', temperatures = [0.2, 0.1]".into(),
            "left = 1, right = 1",
            everywhere,
        ),
        (format!("kind = 'kmp', graph = {star:?}, initial = 0.01"), "bulk = 1", leaves),
    ] {
        let text = format!("model = {{ {model} }}\nobservable = {{ kind = 'custom', jump = {{ {jump} }} }}");
        let start = Config::from_toml(&text).unwrap().model.some_start();
        for (values, observable) in after_rounds(&text, if start.len() == 6 { 60.0 } else { 2.0 }) {
            assert!((dot(&values, &factors) - dot(&start, &factors) - observable).abs() < 1e-10, "{text}");
        }
    }
}

#[test]
fn under_detailed_balance_a_networks_entropy_is_the_rise_of_the_log_of_its_law() {
    let text = "model = { kind = 'network', species = { A = 4, B = 1 }, reaction = [
        { equation = '0 -> A', rate = 3 }, { equation = 'A -> 0', rate = 1 },
        { equation = '2 A -> B', rate = 0.4 }, { equation = 'B -> 2 A', rate = 0.9 }] }\nobservable.kind = 'entropy'";
    // Poisson laws with the means 3 and 2.
    let log_law = |counts: &[f64]| {
        counts.iter().zip([3f64, 2.0]).map(|(count, mean)| count * mean.ln() - libm::lgamma(count + 1.0)).sum::<f64>()
    };
    for (counts, entropy) in after_rounds(text, 5.0) {
        assert!((log_law(&counts) - log_law(&[4.0, 1.0]) - entropy).abs() < 1e-8, "{counts:?}: {entropy}");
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

/// A geometry, and whether it is a grid of two axes.
fn geometry() -> impl Strategy<Value = (String, bool)> {
    let boundary = || prop::sample::select(vec!["'ring'", "'open'"]);
    let offsets = prop::sample::subsequence(vec![[1, 0], [0, 1], [1, 1], [1, -1], [2, 0], [-1, 2]], 1..4);
    let plane = (5..9, 5..8, boundary(), boundary(), offsets, prop::sample::select(vec!["", ", outside = 1"]));
    let edges = prop::collection::vec((0..12, 1..12, 1..4), 8..40);
    prop_oneof![
        plane.prop_map(|(x, y, first, second, bonds, outside)| {
            (format!("sites = [{x}, {y}], boundary = [{first}, {second}], bonds = {bonds:?}{outside}"), true)
        }),
        (3..5, boundary()).prop_map(|(z, boundary)| (format!("sites = [3, 4, {z}], boundary = {boundary}"), false)),
        edges.prop_map(|edges| {
            let rows = edges.iter().map(|(from, step, weight)| format!("[{from}, {}, {weight}]", (from + step) % 12));
            (format!("graph = [[0, 11, 0.5], {}]", rows.collect::<Vec<_>>().join(", ")), false)
        }),
    ]
}

/// What a rule does, and the factors of its rate. The last factor needs a grid of two axes.
fn reading_rule(counts: bool) -> impl Strategy<Value = (&'static str, Vec<&'static str>)> {
    let moves = match counts {
        true => vec!["change = [1]", "change = [-1]", "change = [-1, 1]", "change = [2, -1]", "change = [-2]"],
        false => vec![
            "from = '0', to = '1'",
            "from = '1', to = '2'",
            "from = '2', to = '0'",
            "from = '10', to = '01'",
            "from = '12', to = '21'",
            "from = '*1', to = '*0'",
        ],
    };
    let factors = vec![
        "c",
        "(1 + value(0))",
        "neighbours(0)",
        "exp(-c * neighbours(0, 1))",
        "(1 + mod(i, 3))",
        "(c + site(1, -1))",
    ];
    (prop::sample::select(moves), prop::sample::subsequence(factors, 1..4))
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

    #[test]
    fn rules_on_any_geometry_follow_their_lists(
        (geometry, plane) in geometry(),
        rules in any::<bool>().prop_flat_map(|counts| prop::collection::vec(reading_rule(counts), 1..4)),
        observable in prop::sample::select(vec![
            "kind = 'activity'",
            "kind = 'custom', jump = { r0 = 'value(0) - neighbours(0)' }, state = 'value(0) * neighbours(0, 0)'",
        ]),
    ) {
        let rules = rules.iter().enumerate().map(|(number, (change, factors))| {
            let factors = factors.iter().filter(|factor| plane || !factor.contains("site")).chain(&["1.3"]);
            format!("{{ name = 'r{number}', {change}, rate = '{}' }}", factors.copied().collect::<Vec<_>>().join(" * "))
        });
        let rules = rules.collect::<Vec<_>>().join(", ");
        assert_follows_the_list(&format!(
            "model = {{ kind = 'lattice', {geometry}, initial = '11020', parameters.c = 0.3, rule = [{rules}] }}\nobservable = {{ {observable} }}"
        ));
    }
}
