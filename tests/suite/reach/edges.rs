//! Sets that hold at once or never, scores that starve, bad input, and runs that are stopped.

use super::models::{TANDEM, asking, log10, queue};
use crate::support::{Folder, codes, ends_with, number};

const DECAY: &str = "model = { kind = 'network', species = { X = 3 }, reaction = [
  { equation = 'X -> 2 X', rate = 1 }, { equation = 'X -> 0', rate = 1.5 }] }";

#[test]
fn a_set_that_holds_at_the_start_takes_no_time() {
    for command in ["probability", "exact"] {
        let answer = |keys: &str| asking(&queue(5), keys).json(&format!("{command} c.toml"));
        let (chance, time) = (answer("reach = 'Q >= 5', time = 1"), answer("reach = 'Q >= 2'"));
        assert_eq!((number(&chance, "probability"), codes(&chance)), (1.0, vec!["certain"]));
        assert_eq!((number(&time, "mean_time"), codes(&time)), (0.0, vec!["certain"]));
        let lost = answer("reach = 'Q >= 9', before = 'Q <= 5'");
        assert_eq!((number(&lost, "probability"), codes(&lost)), (0.0, vec!["impossible"]));
    }
}

#[test]
fn a_set_out_of_reach_is_impossible_and_its_mean_time_infinite() {
    let ring = "model = { kind = 'exclusion', sites = 8, particles = 3 }";
    let steps = "model = { kind = 'chain', initial = 0, probabilities = [[0.5, 0.5, 0], [0.5, 0, 0.5], [0, 0, 1]] }";
    for command in ["probability c.toml", "exact c.toml"] {
        for (model, keys) in [
            (ring, "reach = 'value(0) >= 4', time = 5"),
            (TANDEM, "reach = 'A < 0', time = 5"),
            (steps, "reach = 'state == 2', time = 1"),
        ] {
            let answer = asking(model, keys).json(command);
            assert_eq!((number(&answer, "probability"), codes(&answer)), (0.0, vec!["impossible"]));
        }
        let folder = asking(DECAY, "reach = 'X >= 20'");
        let answer = folder.json(command);
        assert!(answer["mean_time"].is_null() && codes(&answer) == ["impossible"], "{answer}");
        assert!(folder.text(command).contains("infinite"));
    }
}

#[test]
fn a_set_that_no_clone_nears_ends_the_run_with_a_warning() {
    let bounded = "model = { kind = 'recursion', distribution = 'uniform', next = 'x/2 + z' }";
    let answer = asking(bounded, "reach = 'x >= 3', time = 20").json("probability c.toml");
    assert!(
        answer["probability"].is_null() && answer["complete"] == false && codes(&answer) == ["starved"],
        "{answer}"
    );
}

#[test]
fn a_flat_score_starves_and_a_list_then_gives_the_answer() {
    let folder = asking(&queue(1), "reach = '(Q >= 40) >= 1', before = 'Q == 0', method = 'cloned'");
    assert_eq!(codes(&folder.json("probability c.toml")), ["starved"]);
    let failure = "model = { kind = 'chain', initial = 0, rates = [[0, 1, 0], [1, 0, 1e-12], [0, 0, 0]] }";
    let answer = asking(failure, "reach = 'state == 2'").json("probability c.toml");
    assert!((log10(&answer) - 2e12f64.log10()).abs() < 1e-9 && answer["route"] == "exact", "{answer}");
}

#[test]
fn rare_starts_that_carry_the_estimate_warn() {
    let east = "model = { kind = 'east', sites = 12, c = 0.1 }\nrun.clones = 256";
    let answer = asking(east, "reach = 'value(0) >= 9', time = 2, method = 'cloned', relative_error = 1")
        .json("probability c.toml");
    assert!(codes(&answer).contains(&"few-weights"), "{answer}");
}

#[test]
fn direct_sampling_without_a_hit_gives_a_bound() {
    let folder = asking(&queue(1), "reach = 'Q >= 40', before = 'Q == 0', method = 'direct'");
    let answer = folder.json("probability c.toml");
    assert!(
        (number(&answer, "upper_bound") * number(&answer, "samples") - 3.0).abs() < 0.01
            && codes(&answer) == ["no-hits"]
    );
}

#[test]
fn bad_sets_get_their_message_and_line() {
    let well = "model = { kind = 'diffusion', drift = '-x', noise = 1, step = 0.1 }";
    for (model, keys, words) in [
        (TANDEM, "reach = 'A + B'", &["event.reach", "expected a comparison"][..]),
        (TANDEM, "reach = '1 < A and B'", &["event.reach", "comparison"]),
        (TANDEM, "reach = 'A >= 5', before = 'C == 0'", &["event.before", "unknown name `C`"]),
        (TANDEM, "reach = 'A >= 5 +'", &["event.reach", "character 9"]),
        (TANDEM, "reach = '3 > 2'", &["does not depend on the state"]),
        (TANDEM, "stationary = 'A >= 5', time = 3", &["event.stationary", "takes no"]),
        (TANDEM, "reach = 'A >= 5', level = 3", &["event.level", "remove one"]),
        (TANDEM, "reach = 'A >= 5', time = -1", &["event.time", "above 0"]),
        (well, "reach = 'x >= t'", &["cannot depend on the time"]),
        (well, "reach = 'log(x - 1) >= 2'", &["not a number"]),
    ] {
        asking(model, keys).fails("probability c.toml", 2, &[words, &["c.toml:1"]].concat());
    }
    asking(well, "reach = 'x >= 2'").fails("exact c.toml", 2, &["states that can be listed"]);
    asking(TANDEM, "before = 'A == 0'").fails(
        "probability c.toml --set observable.kind=activity",
        2,
        &["needs `reach`"],
    );
}

#[test]
fn a_stopped_run_keeps_its_estimate_and_its_paths() {
    let folder = asking(&queue(1), "reach = 'Q >= 10', before = 'Q == 0', relative_error = 1e-7, method = 'cloned'");
    let answer = folder.json("probability c.toml --max-wall 1 -o c.h5");
    assert!(answer["complete"] == false && codes(&answer) == ["not-converged"], "{answer}");
    assert!((number(&answer, "probability") * 1023.0 - 1.0).abs() < 3.0 * number(&answer, "relative_error"));
    assert!(!folder.dataset("c.h5", "paths/time").is_empty());
    assert_eq!(codes(&folder.json("probability c.toml --max-wall 0")), ["not-converged"]);
}

#[test]
fn a_config_may_come_through_a_pipe() {
    let folder = Folder::with(format!("{}\nobservable.kind = 'activity'\nrun.k = 0\nexact.max_count = 30", queue(0)));
    for line in [
        "fkclone exact - < c.toml",
        "cat c.toml | fkclone exact -",
        "fkclone exact <(cat c.toml) --set 'event.reach=Q > 3'",
    ] {
        assert!(!ends_with(0, &mut folder.shell(line)).stdout.is_empty());
    }
}
