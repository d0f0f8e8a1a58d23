//! Phases that no population from the initial law finds, at the sizes of papers.

use crate::support::{Folder, codes, number, results};

const CONTACT: &str =
    "model = { kind = 'contact', sites = 120, infection = 3.5, field = 0.1 }\nobservable.kind = 'activity'";

#[test]
fn a_target_finds_the_frozen_phase() {
    let corner = "model = { kind = 'east', sites = [12, 12], boundary = 'open', outside = 0, c = 0.5, initial = '1' }
        observable.kind = 'activity'";
    let jam = "model = { kind = 'exclusion', sites = 100, particles = 30 }\nobservable.kind = 'current'";
    let condensate = "model = { kind = 'zero-range', sites = 64, particles = 16, rate = '1 + 3.5 / n' }
        observable.kind = 'current'";
    // From 16 sites, scaled; a set of 15,000 states; Derrida and Lebowitz; and the condensate's escape rate.
    for (config, k, exact, target) in [
        (CONTACT, -0.1, -10.4144, 0.02),
        (corner, -0.1, -0.5555, 0.003),
        (jam, -0.3, -0.99988, 1e-3),
        (condensate, -0.6, -1.21875, 1e-3),
    ] {
        let found = &Folder::with(config).run(&format!("run.k={k} run.target_error={target} run.seed=1"))[0];
        assert!(codes(found).is_empty() && (number(found, "scgf") - exact).abs() < 1.5 * target, "{found}");
        assert!(number(found, "lower_bound") < exact + 0.3 * target, "{found}");
    }
}

#[test]
fn a_run_of_any_size_is_held_against_what_one_state_proves() {
    let folder = Folder::with(CONTACT);
    for (sites, sizes) in [(120, "run.clones=256 run.time=20"), (3000, "run.clones=4 run.time=2 run.replicas=4")] {
        let found = &folder.run(&format!("model.sites={sites} run.k=-0.2 run.seed=1 {sizes}"))[0];
        assert!(
            codes(found).contains(&"other-phase") && number(found, "lower_bound") > -0.1001 * f64::from(sites),
            "{found}"
        );
    }
}

#[test]
fn the_far_state_of_a_large_switch_is_found() {
    let folder = Folder::with(
        "observable = { kind = 'custom', jump = { make = 1 } }
        run = { k = 0.01, target_error = 0.02, seed = 1 }
        [model]
        kind = 'network'
        species = { X = 0 }
        reaction = [{ name = 'make', equation = '0 -> X', propensity = '2000 * (0.1 + 2 * X^4 / (2000^4 + X^4))' },
            { equation = 'X -> 0', rate = 1 }]",
    );
    let (exact, found) = (&results(&folder.changed("exact", "exact.max_count=6000"))[0], &folder.run("")[0]);
    assert!(codes(found).is_empty() && (number(found, "scgf") - number(exact, "scgf")).abs() < 0.03, "{exact} {found}");
}

#[test]
fn the_burn_in_holds_a_period_however_long_or_short() {
    for unit in [1e-4, 1e3] {
        let rates = format!("[[0, '{} * (1 + 2 * (t >= {unit}))'], [{}, 0]]", 1.0 / unit, 1.0 / unit);
        let folder = Folder::with(format!(
            "model = {{ kind = 'chain', period = {}, rates = {rates}, initial = 0 }}
            observable.kind = 'activity'\nrun = {{ k = 0.3, seed = 1, target_error = {} }}",
            2.0 * unit,
            0.002 / unit
        ));
        let (exact, printed) = (number(&results(&folder.json("exact c.toml"))[0], "scgf"), folder.json("run c.toml"));
        assert!(number(&printed, "burn_in") >= 2.0 * unit && number(&printed, "time") < 1e5 * unit, "{printed}");
        assert!((number(&results(&printed)[0], "scgf") - exact).abs() < 0.003 / unit, "{printed}");
    }
}

#[test]
fn a_stopped_curve_has_a_value_at_every_k() {
    let folder = Folder::with(format!("{CONTACT}\nrun = {{ k = [-0.2, -0.1, -0.04], target_error = 1e-5, seed = 1 }}"));
    let output = folder.command("run c.toml --json --max-wall 2").output().unwrap();
    for (found, exact) in
        results(&serde_json::from_slice(&output.stdout).unwrap()).iter().skip(1).zip([-10.4144, -7.7949])
    {
        let [low, high] = [0, 1].map(|end| found["ci95"][end].as_f64().unwrap());
        assert!((2.0 * low - high..2.0 * high - low).contains(&exact) && !codes(found).is_empty(), "{found}");
    }
}
