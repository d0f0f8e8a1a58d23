//! `path`, against closed forms.

use crate::support::{Folder, codes, number};
use serde_json::Value;

fn asking(model: &str, path: &str) -> Folder {
    Folder::with(format!("model = {{ kind = 'diffusion', step = 0.01, {model} }}\npath = {{ {path} }}"))
}

#[track_caller]
fn assert_action(model: &str, path: &str, expected: f64) -> Value {
    let found = asking(model, path).json("path c.toml");
    assert!((number(&found, "action") - expected).abs() <= 2e-4 * expected + 1e-8, "{expected}: {}", found["action"]);
    assert!(found["converged"] == true && codes(&found).is_empty(), "{}", found["warnings"]);
    found
}

#[test]
fn a_linear_drift_is_climbed_along_a_hyperbolic_sine() {
    let found = assert_action("drift = '-2*x', noise = 0.5", "to = 1, time = 1.5", 8.0 / -(-6f64).exp_m1());
    for (time, row) in found["times"].as_array().unwrap().iter().zip(found["path"].as_array().unwrap()) {
        assert!((row[0].as_f64().unwrap() - (2.0 * time.as_f64().unwrap()).sinh() / 3f64.sinh()).abs() < 1e-4);
    }
}

#[test]
fn noise_and_drift_may_depend_on_the_state_and_the_time() {
    assert_action("drift = 0, noise = 'x', initial = 1", "to = 20, time = 2", 20f64.ln().powi(2) / 4.0);
    assert_action("drift = 0, noise = 'sqrt(x)', initial = 1", "to = 0.04, time = 2", 0.64);
    assert_action("drift = 't', noise = 1", "to = 5, time = 2", 9.0 / 4.0);
    assert_action("drift = '-x', noise = 1, initial = 1", &format!("to = {}, time = 1", (-1f64).exp()), 0.0);
}

#[test]
fn several_starts_find_the_path_that_leaves_the_axis() {
    let wells = |coupling: f64| {
        format!(
            "variables = ['x', 'y'], drift = ['x - x^3 - {coupling}*x*y^2', '-(1 + x^2)*y'], noise = 1, initial = [-1, 0]"
        )
    };
    assert_action(&wells(1.0), "to = [1, 0], time = 24, points = 600, starts = 2", 0.5);
    let bent = asking(&wells(10.0), "to = [1, 0], time = 16, points = 300, starts = 3").json("path c.toml");
    let on_axis = bent["actions"][0].as_f64().unwrap();
    assert!((on_axis - 0.5).abs() < 0.01 && (0.3..0.37).contains(&number(&bent, "action")), "{}", bent["actions"]);
}

#[test]
fn too_few_points_and_a_stopped_search_warn() {
    let folder = asking("drift = 'x - x^3', noise = 1, initial = -1", "to = 1, time = 20");
    assert!(codes(&folder.changed("path", "path.points=8")).contains(&"coarse-grid"));
    let stopped = folder.json("path c.toml --max-wall 0");
    assert!(stopped["complete"] == false && codes(&stopped) == ["not-converged"] && number(&stopped, "action") > 0.5);
    let rough = asking("drift = '-floor(5*x)', noise = 1", "to = 1, time = 5").json("path c.toml");
    assert!(rough["converged"] == false && codes(&rough).contains(&"not-converged"));
}

#[test]
fn a_noise_of_zero_and_other_bad_input_are_refused() {
    for (model, path, words) in [
        (
            "variables = ['x', 'v'], drift = ['v', '-x'], noise = [0, 1]",
            "to = [1, 0], time = 1",
            &["c.toml:1", "zero for `x`"][..],
        ),
        ("drift = 0, noise = 'x', initial = 1", "to = -1, time = 1", &["model.noise", "is zero"]),
        ("drift = 'sqrt(x)', noise = 1, initial = 1", "to = -1, time = 1", &["path.to", "finite action"]),
        ("drift = 0, noise = 1", "to = [1, 2], time = 1", &["c.toml:2", "give 1"]),
        ("drift = 0, noise = 1", "to = 1, time = 0", &["path.time"]),
        ("drift = 0, noise = 1", "to = 1, time = 1, points = 1e9", &["path.points", "at most"]),
    ] {
        asking(model, path).fails("path c.toml", 2, words);
    }
    Folder::with(crate::support::TWO_STATES).fails("path c.toml", 2, &["\"diffusion\""]);
}
