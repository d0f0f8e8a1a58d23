//! Targets on any result, the rate function at given values, the gap, the Doob transform and coexisting phases.

use crate::support::{Folder, TWO_STATES, codes, number, results, two_states};
use serde_json::Value;

const RING: &str =
    "model = { kind = 'exclusion', sites = 8 }\nobservable.kind = 'current'\nrun = { k = 0.4, seed = 1 }";

fn numbers(value: &Value) -> Vec<f64> {
    value.as_array().map_or_else(|| vec![value.as_f64().unwrap()], |all| all.iter().flat_map(numbers).collect())
}

#[test]
fn a_target_on_any_result_is_met() {
    let folder = Folder::with(RING);
    let open = "model.boundary=open model.alpha=0.3 model.beta=0.6";
    let exact = &results(&folder.changed("exact", &format!("{open} measure.profile=true")))[0];
    for (name, target) in [("slope", 0.004), ("curvature", 0.1), ("rate", 0.002), ("profile", 0.004)] {
        let found = &folder.run(&format!("{open} run.targets.{name}={target}"))[0];
        let read = |own: &Value| numbers(if name == "profile" { &own["measures"][name]["mean"] } else { &own[name] });
        assert!(
            read(found).iter().zip(read(exact)).all(|(own, exact)| (own - exact).abs() < 1.5 * target),
            "{name}: {found}"
        );
        assert!(codes(found).is_empty(), "{found}");
    }
    folder.fails("run c.toml --set run.targets.slop=1", 2, &["run.targets.slop", "slope"]);
    folder.fails("metropolis c.toml --set run.targets.slope=1", 2, &["run.targets"]);
}

#[test]
fn the_rate_function_is_given_at_the_values_asked_for() {
    // With both rates 1 the jumps are Poisson's, and so are those of a walker, whose states are too many to list.
    let poisson = |a: f64| a * a.ln() - a + 1.0;
    let folder = Folder::with("observable.kind = 'activity'\nrun = { a = [0.2, 1, 3], seed = 1, target_error = 1e-3 }");
    let chain = "model={kind='chain',rates=[[0,1],[1,0]]}";
    for (verb, model, allowed) in
        [("exact", chain, 1e-9), ("run", chain, 1e-4), ("run", "model={kind='walk',radius=100000,forward=0.5}", 2e-3)]
    {
        for found in results(&folder.changed(verb, model)) {
            let a = number(&found, "a");
            assert!(
                (number(&found, "rate") - poisson(a)).abs() < allowed && (number(&found, "k") - a.ln()).abs() < 0.05,
                "{found}"
            );
        }
    }
    assert_eq!(number(&results(&folder.json("show c.h5"))[2], "a"), 3.0);
    folder.fails(&format!("exact c.toml --set {chain} --set run.a=-1"), 2, &["no tilt gives the slope -1"]);
}

#[test]
fn a_unit_of_k_follows_the_size() {
    let folder = Folder::with(RING);
    for verb in ["exact", "run"] {
        let found = results(&folder.changed(verb, "run.k=2 run.k_unit=1/sites^2 scan.model.sites=[4,8] run.time=5"));
        let read = |field| Vec::from_iter(found.iter().map(|own| number(own, field)));
        assert_eq!((read("k"), read("scaled_k")), (vec![0.125, 0.03125], vec![2.0, 2.0]));
    }
}

#[test]
fn the_gap_matches_closed_forms() {
    let gap = |changes: &str| number(&results(&Folder::with(TWO_STATES).changed("exact", changes))[0], "gap");
    assert!((gap("") - 2.0 * (two_states(1.0) + 2.0)).abs() < 1e-10);
    assert!((gap("model={kind='chain',probabilities=[[0.9,0.1],[0.3,0.7]]} run.k=0") + 0.6f64.ln()).abs() < 1e-10);
    // A walker's next eigenvalues are a complex pair, and symmetric exclusion has the gap of one walker.
    for sites in [11, 301] {
        let walker = format!(
            "model={{kind='walk',radius={},forward=2,backward=1}} observable.kind=current run.k=0.2",
            sites / 2
        );
        let exact = (2.0 * 0.2f64.exp() + (-0.2f64).exp()) * (1.0 - (std::f64::consts::TAU / f64::from(sites)).cos());
        assert!((gap(&walker) / exact - 1.0).abs() < 1e-6, "{sites}");
    }
    assert!((gap("model={kind='exclusion',sites=12,left=1} run.k=0") - (2.0 - 3f64.sqrt())).abs() < 1e-7);
}

#[test]
fn the_doob_transform_makes_each_tilt_typical() {
    let folder = Folder::with(RING);
    let discrete =
        "--set model={kind='chain',probabilities=[[0.9,0.1],[0.3,0.7]]} --set observable={kind='custom',state=[0,1]}";
    for changes in ["", "--set run.k=[-0.3,1] --set model.sites=6", discrete] {
        let tilted = results(&folder.json(&format!("exact c.toml --doob driven.toml --force {changes}")));
        let driven = results(&folder.json("exact driven.toml"));
        assert_eq!(tilted.len(), driven.len());
        for (tilted, driven) in tilted.iter().zip(driven) {
            assert!(
                ["slope", "gap"].iter().all(|own| (number(tilted, own) - number(&driven, own)).abs() < 1e-8),
                "{driven}"
            );
        }
    }
    folder.fails("exact c.toml --doob driven.toml", 2, &["exists"]);
}

#[test]
fn an_order_parameter_and_a_centred_profile_match_a_count_of_the_states() {
    // Two particles on four sites are neighbours in four states of six, and those have a wave of the amplitude √2.
    let wave = "measure.averages.wave=sqrt(sum(value(0)*cos(pi*x/2))^2+sum(value(0)*sin(pi*x/2))^2)";
    let (folder, changes) = (Folder::with(RING), format!("model.sites=4 run.k=0 measure.centred=true {wave}"));
    for (verb, allowed) in [("exact", 1e-9), ("run", 0.01)] {
        let found = &results(&folder.changed(verb, &changes))[0]["measures"];
        assert!((number(&found["wave"], "mean") - 2f64.sqrt() * 2.0 / 3.0).abs() < allowed, "{found}");
        let profile = numbers(&found["profile"]["mean"]);
        assert!(
            profile.iter().zip([5.0, 3.0, 1.0, 3.0]).all(|(own, sixths)| (own - sixths / 6.0).abs() < allowed),
            "{found}"
        );
    }
    folder.fails("run c.toml --set measure.averages.bad=sum(value(0))+x", 2, &["outside `sum(…)`"]);
}

#[test]
fn mirror_phases_are_averaged_and_counted() {
    let cold = "model={kind='ising',sites=[4,4],beta=1.5,initial='1'} observable.kind=activity run.k=-0.1 measure.profile=true";
    let found = &Folder::with(RING).run(&format!("{cold} run.clones=128"))[0];
    assert!(numbers(&found["measures"]["profile"]["mean"]).iter().all(|own| (own - 0.5).abs() < 0.02), "{found}");
    assert_eq!(found["phases"], 2);
}

#[test]
fn a_slow_site_warns_and_its_remedy_works() {
    let slow = "model={kind='east',sites=4,c=0.09,boundary='open',initial='1'} observable={kind='custom',state='value(0)*(i==0)'}";
    let (folder, mut changes) = (Folder::with(RING), format!("{slow} measure.profile=true run.k=0.57 run.clones=256"));
    let exact = numbers(&results(&folder.changed("exact", &changes))[0]["measures"]["profile"]["mean"]);
    let mut found = folder.run(&changes).remove(0);
    assert!(!codes(&found).is_empty(), "{found}");
    for _ in 0..5 {
        if !codes(&found).is_empty() {
            changes += &format!(" {}", crate::support::remedies(&found));
            found = folder.run(&changes).remove(0);
        }
    }
    let profile = numbers(&found["measures"]["profile"]["mean"]);
    assert!(
        codes(&found).is_empty() && profile.iter().zip(exact).all(|(own, exact)| (own - exact).abs() < 0.03),
        "{found}"
    );
}

#[test]
fn what_never_changed_has_no_error_and_a_reason() {
    let queue = "model={kind='network',species={Q=0,R=1},reaction=[{equation='0->Q',rate=0.5},{equation='Q->0',propensity='Q>0'}]}";
    let found = &Folder::with(RING)
        .run(&format!("{queue} observable={{kind='custom',state='Q>=30'}} run.k=0 measure.profile=true"))[0];
    assert!(found["slope_stderr"].is_null() && codes(found).contains(&"never-seen"), "{found}");
    let errors = &found["measures"]["profile"]["stderr"];
    assert!(errors[0].is_number() && errors[1].is_null() && found["reasons"]["profile"].is_string(), "{found}");
    // A fixed number of particles holds S(0) at zero.
    let found = &Folder::with(RING).run("run.k=0.1 measure.correlation=true")[0]["measures"]["structure_factor"];
    assert!(found["mean"][0] == 0.0 && found["stderr"][0].as_f64().is_some_and(|own| own < 1e-9), "{found}");
}

#[test]
fn a_scan_over_the_schemes_compares_them() {
    let folder = Folder::with(TWO_STATES);
    let schemes = folder.changed("run", "scan.run.selection=['mean-field','resample'] run.clones=128 run.replicas=32")
        ["schemes"]
        .clone();
    let variances = [0, 1].map(|own| number(&schemes[own], "variance"));
    assert!(
        (0.4..2.5).contains(&(variances[0] / variances[1])) && number(&schemes[0], "cpu_seconds") > 0.0,
        "{schemes}"
    );
    assert!(folder.text("show c.h5").contains("variance σ²"));
}

#[test]
fn every_point_of_the_tutorials_figures_agrees_with_the_solver() {
    for (name, measure) in
        [("open-chain-profile", "profile"), ("hyperuniform-ring", "structure_factor"), ("east-susceptibility", "")]
    {
        let folder = Folder::copying(format!("configs/papers/{name}.toml"));
        for (found, exact) in folder.run("").iter().zip(results(&folder.changed("exact", ""))) {
            let read = |own: &Value, [field, of_curvature]: [&str; 2]| {
                if measure.is_empty() { own[of_curvature].clone() } else { own["measures"][measure][field].clone() }
            };
            let [means, truths] = [found, &exact].map(|own| numbers(&read(own, ["mean", "curvature"])));
            let errors = read(found, ["stderr", "curvature_stderr"]);
            for (place, (mean, truth)) in means.iter().zip(truths).enumerate() {
                let stderr = errors.get(place).unwrap_or(&errors).as_f64().unwrap_or(0.0);
                assert!(
                    (mean - truth).abs() <= 5.0 * stderr + 1e-9 && stderr <= 0.1 * truth.abs() + 1e-9,
                    "{name}: {truth}, {found}"
                );
            }
        }
    }
}
