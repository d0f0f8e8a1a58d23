//! What holds for every command: scans, and the same questions through the library.

use crate::own_models::Switch;
use crate::support::{Folder, TWO_STATES, number, results, two_states};
use fkclone::{Config, JumpProcess, Options, Random, Transitions};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

const SCANNED: &str = "model = { kind = 'chain', rates = [[0, 'p'], [1, 0]], initial = 0, parameters = { p = 1 } }
    scan.'model.parameters.p' = [2, 5]";

#[test]
fn every_command_answers_every_point_of_a_scan() {
    let wells = "model = { kind = 'diffusion', drift = 'x - x^3', noise = 1, initial = -1, step = 0.01 }
        path = { to = 1, time = 25, starts = 2 }\nscan.'model.noise' = [0.5, 1]";
    let (reach, activity) =
        (format!("{SCANNED}\nevent = {{ reach = 'state == 1', seed = 1 }}"), "observable.kind = 'activity'");
    let still = format!("{SCANNED}\n{activity}\nevent = {{ time = 1, at_most = 0, seed = 1 }}");
    // At k = 0 the slope is the mean activity, which after a time of 40 is all but 2p/(1 + p).
    let paths = format!("{SCANNED}\n{activity}\nrun = {{ k = 0, time = 40, seed = 1 }}");
    for (verb, config, field, expected, share) in [
        ("exact", &reach[..], "mean_time", [0.5, 0.2], 1e-9),
        ("probability", &reach, "mean_time", [0.5, 0.2], 0.1),
        ("probability", &still, "probability", [(-2f64).exp(), (-5f64).exp()], 0.1),
        ("path", wells, "action", [2.0, 0.5], 0.01),
        ("metropolis", &paths, "slope", [4.0 / 3.0, 5.0 / 3.0], 0.03),
    ] {
        let folder = Folder::with(config);
        let printed = folder.json(&format!("{verb} c.toml -o c.h5"));
        assert_eq!((results(&printed).len(), &printed["complete"]), (2, &true.into()), "{verb}: {printed}");
        for (row, expected) in results(&printed).iter().zip(expected) {
            assert!((number(row, field) / expected - 1.0).abs() < share && row["scan"].is_object(), "{verb}: {row}");
        }
        assert_eq!(folder.json("show c.h5"), printed);
        assert_eq!(folder.text("show c.h5 --csv").lines().count(), 3, "{verb}");
        assert!(folder.open("c.h5").link_exists("points/1"), "{verb}");
        if verb != "exact" {
            folder.text("report c.h5");
        }
    }
}

#[test]
fn a_fault_at_any_point_is_refused_before_the_first_is_answered() {
    let folder = Folder::with(
        "model = { kind = 'chain', rates = [[0, 1], [1, 0]], initial = 0 }
        event = { reach = 'state == 1', time = 1 }\nscan.'event.time' = [1, -1]",
    );
    for verb in ["exact", "probability", "check"] {
        folder.fails(&format!("{verb} c.toml"), 2, &["scan.event.time"]);
    }
}

#[test]
fn work_that_would_not_fit_or_end_is_refused() {
    let folder = Folder::with(TWO_STATES);
    let wide = "--set run.k={from=0,to=1,points=10000} --set scan.run.seed={from=1,to=10000,points=10000}";
    folder.fails(&format!("run c.toml {wide}"), 2, &["limit of 2000000 results"]);
    folder.fails(
        "run c.toml --set run.target_error=1e-12 --set run.guide=none",
        2,
        &["run.target_error", "--max-wall"],
    );
    let large = "--set model={kind='exclusion',sites=1e6} --set event={time=1,above=1} --set run.clones=1e7";
    folder.fails(&format!("probability c.toml {large}"), 2, &["run.clones", "memory"]);
}

#[test]
fn a_target_extends_a_run_that_falls_short_and_restarts_one_that_shows_a_fault() {
    // The rare state carries most of the noise, and small pilots often miss it.
    let folder = Folder::with(
        "model = { kind = 'chain', rates = [[0, 1, 0], [1, 0, 2e-3], [0, 0.5, 0]], initial = 0 }
        observable = { kind = 'custom', state = [0, 0.1, 1] }\nrun = { k = 0.4, target_error = 3e-4, guide = 'none' }",
    );
    let exact = number(&results(&folder.json("exact c.toml"))[0], "scgf");
    let mut seen = [false; 2];
    for seed in 1..=60 {
        let output = folder.command(&format!("run c.toml --json --force --set run.seed={seed}")).output().unwrap();
        let notes = String::from_utf8(output.stderr).unwrap();
        let shown = ["the run goes on to", "it begins again"].map(|words| notes.contains(words));
        if shown.contains(&true) {
            let found = &results(&serde_json::from_slice(&output.stdout).unwrap())[0];
            assert!(found["warnings"][0].is_null() && (number(found, "scgf") - exact).abs() < 4.5e-4, "{notes}{found}");
        }
        seen = [seen[0] || shown[0], seen[1] || shown[1]];
        if seen == [true; 2] {
            return;
        }
    }
    panic!("extended, restarted: {seen:?}");
}

#[test]
fn the_library_reports_progress_and_can_be_interrupted() {
    let config = Config::with_process(Switch, "run = { k = 1, time = 1e8, seed = 1 }").unwrap();
    let flag = Arc::new(AtomicBool::new(false));
    let raised = flag.clone();
    let options = Options::default()
        .interrupt(flag)
        .progress(move |stage, _| raised.store(stage == "running", Ordering::Relaxed));
    assert!(!options.run(&config).unwrap().complete);
}

#[test]
fn the_library_answers_rare_events_of_a_programs_own_model() {
    let config = Config::with_process(Switch, "event = { reach = 'x0 == 1', time = 0.01, seed = 1 }").unwrap();
    let exact = -(-0.01f64).exp_m1();
    for (answers, share) in
        [(Options::default().exact_answers(&config), 1e-9), (Options::default().probability(&config), 0.1)]
    {
        let answers = answers.unwrap();
        assert!(
            answers.is_complete() && (answers.numbers("probability")[0].unwrap() / exact - 1.0).abs() < share,
            "{answers}"
        );
    }
}

/// Independent copies of [`Switch`], each a unit of its own.
struct Switches {
    count: usize,
    is_guided: bool,
    fails: bool,
}

impl JumpProcess for Switches {
    fn initial(&self) -> Vec<f64> {
        vec![0.0; self.count]
    }

    fn draw_initial(&self, state: &mut [f64], random: &mut Random) {
        state.fill_with(|| random.uniform().round());
    }

    fn units(&self) -> usize {
        self.count
    }

    fn dependents(&self, place: usize, visit: &mut dyn FnMut(usize)) {
        visit(place);
    }

    fn transitions(&self, state: &[f64], transitions: &mut Transitions) {
        let site = transitions.unit();
        transitions.add(1.0 + 2.0 * state[site], 1.0, &[(site, 1.0 - state[site])]);
        if self.fails && state.iter().all(|&value| value == 1.0) {
            transitions.fail("all are on");
        }
    }

    fn log_guide(&self, k: f64, state: &[f64]) -> Option<f64> {
        self.is_guided.then(|| ((1.0 + two_states(k)).ln() - k) * state.iter().sum::<f64>())
    }
}

#[test]
fn a_programs_own_model_has_units_a_random_start_errors_and_a_guide() {
    let config = |is_guided: bool, fails: bool| {
        let text = "run = { k = 0.2, time = 30, clones = 300, seed = 1, guide = 'auto' }";
        Config::with_process(Switches { count: 4, is_guided, fails }, text).unwrap()
    };
    for (is_guided, precision) in [(false, 5e-3), (true, 1e-9)] {
        let found = &fkclone::run(&config(is_guided, false)).unwrap().results[0];
        assert!((found.scgf.unwrap() - 4.0 * two_states(0.2)).abs() < precision, "{found:?}");
    }
    assert!(fkclone::run(&config(false, true)).unwrap_err().to_string().contains("all are on, in the state [1.0"));
    assert!(fkclone::exact(&config(false, false)).unwrap_err().to_string().contains("draw_initial"));
}
