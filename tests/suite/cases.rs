//! The configs in `tests/cases`, whose values come from an independent solver, closed forms or published data.

use crate::support::{Folder, number, project, results};
use serde_json::Value;

fn each_case(group: &str, check: impl Fn(&str, &Folder, &Value)) {
    let all: Value = serde_json::from_slice(&std::fs::read(project("tests/cases/expected.json")).unwrap()).unwrap();
    let chosen: Vec<_> = all.as_object().unwrap().iter().filter(|(name, _)| name.starts_with(group)).collect();
    assert!(!chosen.is_empty());
    chosen.into_iter().for_each(|(name, case)| check(name, &Folder::copying(format!("tests/cases/{name}.toml")), case));
}

/// Where theory gives σ², it bounds the bias and the error bar; elsewhere `share` of the value does.
fn check_runs(group: &str, changes: &str, share: f64) {
    each_case(group, |name, folder, case| {
        let printed = folder.changed("run", changes);
        let watched = (number(&printed, "time") - number(&printed, "burn_in")) * number(&printed, "replicas");
        for (index, result) in results(&printed).iter().enumerate() {
            let (exact, stderr) = (case["scgf"][index].as_f64().unwrap(), number(result, "stderr"));
            let (bias, widest) = match case["sigma2"][index].as_f64().map(|all| all / number(&printed, "clones")) {
                Some(variance) => (variance + 1e-9, 2.0 * (variance / watched).sqrt() + 1e-9),
                None => (share * exact.abs(), 2.0 * share * exact.abs()),
            };
            assert!((number(result, "scgf") - exact).abs() <= 5.0 * stderr + bias, "{name}, {exact}: {result}");
            assert!(stderr <= widest, "{name}, at most {widest}: {result}");
            if let Some(slope) = case["slope"][index].as_f64() {
                let allowed = 5.0 * number(result, "slope_stderr") + 0.02 * slope.abs() + 1e-9;
                assert!((number(result, "slope") - slope).abs() <= allowed, "{name}, {slope}: {result}");
            }
        }
    });
}

#[test]
fn core_by_mean_field() {
    check_runs("core", "run.replicas=8", 0.0);
}

#[test]
fn core_by_resampling() {
    check_runs("core", "run.selection=resample", 0.0);
}

#[test]
fn other_kinds_of_model() {
    check_runs("models", "run.replicas=8", 5e-3);
}

#[test]
fn large_systems_under_learned_guides() {
    check_runs("large", "run.selection=resample run.replicas=8", 1e-3);
}

#[test]
fn the_exact_solver() {
    each_case("", |name, folder, case| {
        let solved = if case["sigma2"].is_null() { Vec::new() } else { results(&folder.json("exact c.toml")) };
        for (index, result) in solved.iter().enumerate() {
            for (field, tolerance) in [("scgf", 1e-9), ("slope", 1e-6)] {
                let exact = case[field][index].as_f64().unwrap();
                assert!((number(result, field) - exact).abs() <= tolerance * exact.abs().max(1.0), "{name}: {result}");
            }
        }
    });
}

#[test]
fn rare_events() {
    each_case("events", |name, folder, case| {
        let found = folder.json("probability c.toml");
        let distance = number(&found, "log10_probability") - number(case, "log10_probability");
        assert!(distance.abs() <= 1.05f64.log10(), "{name}: {found}");
    });
}
