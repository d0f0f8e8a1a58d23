//! `exact` on a set, against closed forms.

use super::models::{TANDEM, asking, climb_time, log10, poisson_tail, queue, queue_time};
use crate::support::{codes, number, results};

#[track_caller]
fn assert_solves(model: &str, keys: &str, expected: f64) {
    let answer = asking(model, keys).json("exact c.toml");
    assert!((log10(&answer) - expected).abs() < 1e-8 && codes(&answer).is_empty(), "{expected}: {answer}");
}

/// Spins that flip on their own, up at 0.1 and down at 0.9.
fn spins(sites: u32, initial: &str) -> String {
    format!(
        "model = {{ kind = 'lattice', sites = {sites}, initial = {initial}, rule = [
  {{ from = '0', to = '1', rate = 0.1 }}, {{ from = '1', to = '0', rate = 0.9 }}] }}"
    )
}

#[test]
fn the_gamblers_ruin_holds_far_below_the_smallest_double() {
    assert_solves(&queue(1), "reach = 'Q >= 30', before = 'Q == 0'", -(2f64.powi(30) - 1.0).log10());
    assert_solves(&queue(1), "reach = '3000 <= Q', before = 'Q < 1'", -3000.0 * 2f64.log10());
    let walk = "model = { kind = 'walk', radius = 50, forward = 1, backward = 1, parameters = { far = 30 } }";
    assert_solves(walk, "reach = 'x == 10', before = 'x <= -far'", 0.75f64.log10());
}

#[test]
fn mean_times_keep_their_digits_however_long_they_are() {
    assert_solves(&queue(0), "reach = 'Q >= 200'", queue_time(200).log10());
    assert_solves(&queue(0), "reach = 'Q >= 2000'", 2002.0 * 2f64.log10());
    let coin = "model = { kind = 'chain', initial = 0, probabilities = [[0.5, 0.5, 0], [0.5, 0, 0.5], [0, 0, 1]] }";
    assert_solves(coin, "reach = 'state == 2'", 6f64.log10());
}

#[test]
fn a_lattice_too_wide_for_elimination_is_solved_by_iteration() {
    let time = climb_time(13, |up| 0.1 * (13.0 - up), |up| 0.9 * up);
    assert_solves(&spins(13, "[0]"), "reach = 'value(0) >= 13'", time.log10());
}

#[test]
fn the_chance_by_a_time_is_right_for_short_and_for_very_long_times() {
    let births = "model = { kind = 'network', species = { X = 0 }, reaction = [{ equation = '0 -> X', rate = 2 }] }";
    let found = results(&asking(births, "reach = 'X >= 60', time = [0.01, 20]").json("exact c.toml"));
    for (answer, time) in found.iter().zip([0.01, 20.0]) {
        assert!((log10(answer) - poisson_tail(2.0 * time, 60).log10()).abs() < 1e-9, "{answer}");
    }
    assert_solves(&queue(0), "reach = 'Q >= 50', time = 1e15", (-(-1e15 / queue_time(50)).exp_m1()).log10());
    let coin = "model = { kind = 'chain', initial = 0, probabilities = [[0.5, 0.5, 0], [0.5, 0, 0.5], [0, 0, 1]] }";
    assert_solves(coin, "reach = 'state == 2', time = 4", 0.5f64.log10());
}

#[test]
fn each_start_counts_with_its_chance() {
    let chain = "model = { kind = 'chain', initial = [0.2, 0.7, 0.1], rates = [[0, 1, 0], [3, 0, 1], [0, 1, 0]] }";
    assert_solves(chain, "reach = 'state == 2', before = 'state == 0'", (0.1f64 + 0.7 / 4.0).log10());
    // In no time at all, only the paths that start in the set are there: all three sites, given that one is taken.
    let east = "model = { kind = 'east', sites = 3, c = 0.2 }";
    assert_solves(east, "reach = 'value(0) == 3', time = 1e-12", (0.008f64 / (1.0 - 0.512)).log10());
}

#[test]
fn a_cap_that_matters_warns_and_one_that_does_not_is_quiet() {
    let folder = asking(TANDEM, "reach = 'B >= 8', before = 'A + B == 0'");
    let [low, high, higher] = [9, 60, 90].map(|cap| folder.changed("exact", &format!("exact.max_count={cap}")));
    assert_eq!((codes(&low), codes(&high)), (vec!["weight-at-cap"], vec![]));
    assert!(low["warnings"][0]["remedy"]["exact.max_count"].as_u64() > Some(9) && number(&low, "weight_at_cap") > 1e-3);
    assert!((log10(&high) - log10(&higher)).abs() < 1e-9);
}
