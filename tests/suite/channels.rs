//! The entropy of a network by channel.

use crate::support::{Folder, assert_agrees, codes, number, results};

/// A level that a hot and a cold reservoir fill and empty.
const LEVEL: &str = "[model]
kind = 'network'
species = { E = 1, F = 0 }
reaction = [
  { name = 'hot_in', reverse = 'hot_out', equation = 'E -> F', rate = 3 },
  { name = 'hot_out', equation = 'F -> E', rate = 2 },
  { name = 'cold_in', equation = 'E -> F', rate = 0.5 },
  { name = 'cold_out', equation = 'F -> E', rate = 4 },
]
[observable]
kind = 'entropy'
by = 'channel'
[run]
k = 0.4
seed = 1";

#[test]
fn each_reaction_is_set_against_its_own_reverse() {
    let tilted = |rate: f64, reverse: f64| rate * (rate / reverse).powf(0.4);
    let (up, down) = (tilted(3.0, 2.0) + tilted(0.5, 4.0), tilted(2.0, 3.0) + tilted(4.0, 0.5));
    let exact = -4.75 + (1.25 * 1.25 + up * down).sqrt();
    let folder = Folder::with(LEVEL);
    assert!((number(&results(&folder.json("exact c.toml"))[0], "scgf") - exact).abs() < 1e-12);
    let found = &folder.run("run.clones=256")[0];
    assert_agrees(found, exact, 0.05);
    assert!(!codes(found).contains(&"hidden-entropy"));
    assert!(codes(&folder.run("observable.by=state run.clones=16")[0]).contains(&"hidden-entropy"));
}

#[test]
fn an_equation_read_backwards_is_the_reverse_without_being_named() {
    let schloegl = |first: &str, second: &str| {
        let config = format!(
            "observable = {{ kind = 'entropy', by = 'channel' }}
            run.k = [-0.3, -0.7]
            exact.max_count = 60
            model = {{ kind = 'network', species.X = 1, reaction = [
              {{ equation = '0 -> X', rate = 1 {first} }}, {{ equation = '2 X -> 3 X', rate = 1 {second} }},
              {{ name = 'a', equation = 'X -> 0', rate = 2 }}, {{ name = 'b', equation = '3 X -> 2 X', rate = 1 }}] }}"
        );
        results(&Folder::with(config).json("exact c.toml")).iter().map(|own| number(own, "scgf")).collect::<Vec<_>>()
    };
    let found = schloegl("", "");
    assert_eq!(found, schloegl(", reverse = 'a'", ", reverse = 'b'"));
    // The fluctuation symmetry, Λ(k) = Λ(−1 − k).
    assert!(found[0] < -1e-3 && (found[0] - found[1]).abs() < 1e-9, "{found:?}");
}

#[test]
fn a_reverse_that_is_unclear_or_wrong_is_refused() {
    for (reverse, words) in [
        ("", &["`hot_out` and `cold_out` could both be the reverse of `hot_in`"][..]),
        ("reverse = 'hot_ot',", &["c.toml:5", "hot_out"]),
        ("reverse = 'cold_in',", &["c.toml:5", "does not undo"]),
    ] {
        Folder::with(LEVEL.replace("reverse = 'hot_out',", reverse)).fails("exact c.toml", 2, words);
    }
}
