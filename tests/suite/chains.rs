//! Open chains by matrix product states: against lists, closed forms and another DMRG code, and as a guide.

use crate::support::{Folder, assert_agrees, codes, number, results};
use proptest::prelude::{Strategy, prop, prop_oneof};
use proptest::test_runner::{Config as Cases, RngSeed, TestRunner};
use serde_json::Value;
use std::cell::Cell;

const EAST: &str = "model = { kind = 'east', sites = 100, c = 0.2, boundary = 'open' }
observable.kind = 'activity'
run = { k = 0.1, seed = 1 }";
/// By TeNPy at the bond dimension 32.
const EAST_SCGF: f64 = 1.149190061460077;

fn exact(folder: &Folder, changes: &str) -> Value {
    results(&folder.changed("exact", changes)).remove(0)
}

/// Rules of up to three sites, which may conserve, freeze or absorb, and a start.
fn random_chain() -> impl Strategy<Value = String> {
    let rule = |values: u8| {
        let sites = prop::collection::vec((0..values, 0..values), 1..4);
        (sites, 0..3, 1..20u8, 0..20u8).prop_map(move |(sites, moves, rate, back)| {
            let (from, mut to): (Vec<u8>, Vec<u8>) = sites.into_iter().unzip();
            if moves > 0 {
                to = [&from[1..], &from[..1]].concat();
            }
            to[0] = if to == from { (to[0] + 1) % values } else { to[0] };
            let [from, to] = [from, to].map(|own| own.iter().map(u8::to_string).collect::<String>());
            let [rate, back] = [rate, back.saturating_sub(9)].map(|own| f64::from(own) / 10.0);
            format!(
                "{{ from = '{from}', to = '{to}', rate = {rate} }}, {{ from = '{to}', to = '{from}', rate = {back} }}"
            )
        })
    };
    let two = prop_oneof!["'[01]{8}1'", "\\{ counts = \\[5, 4\\] \\}", "\\{ probabilities = \\[0\\.6, 0\\.4\\] \\}"];
    let two = (prop::collection::vec(rule(2), 1..4), two, 9..=9);
    let three = (prop::collection::vec(rule(3), 2..5), "'[012]{5}2'", 6..=6);
    (prop_oneof![two, three], -0.8..0.8).prop_map(|((rules, initial, sites), k)| {
        let rules = rules.join(", ");
        format!(
            "model = {{ kind = 'lattice', sites = {sites}, boundary = 'open', initial = {initial}, rule = [{rules}] }}
            observable.kind = 'activity'\nrun.k = {k}"
        )
    })
}

#[test]
fn random_rules_agree_with_the_list_or_warn() {
    let cases = Cases {
        cases: 120,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        max_shrink_iters: 0,
        ..Cases::default()
    };
    let warned = Cell::new(0);
    let check = |text: String| {
        let solve = |method: &str| {
            fkclone::exact(&fkclone::Config::from_toml(&format!("{text}\nexact.method = '{method}'")).unwrap())
        };
        let found = match solve("mps") {
            Err(error) if error.to_string().contains("can never reach each other") => {
                assert!(text.contains("initial = {"), "{text}");
                return Ok(());
            }
            found => found.unwrap().results.remove(0),
        };
        let listed = solve("listed").unwrap().results.remove(0);
        let distance = (found.scgf.unwrap() - listed.scgf.unwrap()).abs();
        warned.set(warned.get() + usize::from(!found.warnings.is_empty()));
        assert!(
            !found.warnings.is_empty() || distance <= found.error.unwrap() + 1e-12,
            "{text}\n{found:?}\n{listed:?}"
        );
        Ok(())
    };
    TestRunner::new(cases).run(&random_chain(), check).unwrap();
    assert!(warned.get() <= 6, "{} warned", warned.get());
}

#[test]
fn every_mean_agrees_with_the_list() {
    let folder = Folder::with(
        "model = { kind = 'exclusion', sites = 9, boundary = 'open', left = 0.3, alpha = 0.7, beta = 0.4, gamma = 0.1, delta = 0.2 }
        observable = [{ name = 'flow', kind = 'current' }, { name = 'heat', kind = 'entropy' }, { name = 'mass', kind = 'occupation' }]
        measure = { profile = true, flux = true, averages.pairs = 'value(0) * site(2)' }
        run.k = { flow = 0.2, heat = -0.1, mass = 0.3 }",
    );
    let [listed, found] = ["listed", "mps"].map(|method| exact(&folder, &format!("exact.method={method}")));
    for name in ["flow", "heat", "mass"] {
        for (field, share) in [("slopes", 1e-4), ("curvatures", 3e-3)] {
            assert!(
                (number(&found[field], name) / number(&listed[field], name) - 1.0).abs() < share,
                "{found} {listed}"
            );
        }
    }
    for name in ["profile", "flux", "rate_factor", "pairs"] {
        let [listed, found] = [&listed, &found].map(|own| own["measures"][name]["mean"].clone());
        let [listed, found] = [listed, found].map(|own| own.as_array().cloned().unwrap_or_else(|| vec![own]));
        assert_eq!(listed.len(), found.len());
        assert!(
            listed.iter().zip(&found).all(|(a, b)| (a.as_f64().unwrap() - b.as_f64().unwrap()).abs() < 1e-4),
            "{name}"
        );
    }
}

#[test]
fn long_chains_have_their_known_values() {
    let folder = Folder::with(EAST);
    let east = exact(&folder, "");
    assert!(
        (number(&east, "scgf") - EAST_SCGF).abs() < number(&east, "error") && number(&east, "error") <= 1e-8,
        "{east}"
    );
    // Derrida, Evans and Mallick: at low density each bond carries α(1 − α), with the variance α(1 − α)(1 − 2α).
    let open = "model={kind='exclusion',sites=60,boundary='open',alpha=0.3,beta=0.7} observable.kind=current run.k=0";
    let open = exact(&folder, open);
    assert!((number(&open, "slope") / 61.0 - 0.21).abs() < 1e-5, "{open}");
    assert!((number(&open, "curvature") / (61.0 * 61.0 * 0.084) - 1.0).abs() < 0.02, "{open}");
    // The empty state of this model has Λ = 0, but no start leads there.
    let cornered = exact(&folder, "model={kind='fa',sites=80,c=0.3,boundary='open',outside=0} run.k=-0.5");
    let short = exact(&folder, "model={kind='fa',sites=12,c=0.3,boundary='open',outside=0} run.k=-0.5");
    assert!((number(&cornered, "scgf") - number(&short, "scgf")).abs() < 1e-7, "{cornered} {short}");
}

#[test]
fn mirror_phases_share_the_eigenvector() {
    let folder = Folder::with(
        "model = { kind = 'exclusion', sites = 40, boundary = 'open', right = 0.552585, left = 0.452419, alpha = 0.2762925, beta = 0.2762925, gamma = 0.2262095, delta = 0.2262095 }
        observable.kind = 'current'\nmeasure.averages.mass = 'value(0)'\nrun.k = -0.1",
    );
    // By TeNPy, from a start with the mirror symmetry. Either phase alone gives 2·10⁻⁶ less.
    let found = exact(&folder, "");
    assert!((number(&found, "scgf") + 0.04631362132).abs() < 3e-8, "{found}");
    assert!((number(&found["measures"]["mass"], "mean") - 20.0).abs() < 1.0, "{found}");
}

#[test]
fn a_cap_that_is_too_low_warns_and_what_cannot_be_solved_is_named() {
    let folder = Folder::with(EAST);
    let capped = exact(&folder, "exact.bond_dimension=4");
    assert!(
        codes(&capped) == ["not-converged"] && capped["warnings"][0]["remedy"]["exact.bond_dimension"] == 8,
        "{capped}"
    );
    assert!((number(&capped, "scgf") - EAST_SCGF).abs() < number(&capped, "error"), "{capped}");
    for (changes, word) in [
        ("model.boundary=ring", "not rings"),
        ("model.boundary=ring --set exact.method=mps", "not rings"),
        ("model.sites=1001", "1000 sites"),
        ("model.sites=[30,30]", "several axes"),
        ("exact.bond_dimension=0", "exact.bond_dimension"),
        ("exact.tolerance=-1", "exact.tolerance"),
        ("measure.histograms.mass={of='value(0)',from=0,to=50}", "measure.histograms.mass"),
        ("observable={kind='custom',state='value(0)*site(20)'}", "at most 10 sites"),
    ] {
        folder.fails(&format!("exact c.toml --set {changes}"), 2, &[word]);
    }
    folder.fails("run c.toml --set model.boundary=ring --set run.guide=mps", 2, &["run.guide", "not rings"]);
}

#[test]
fn a_target_takes_the_solution_and_a_coarse_one_leaves_the_estimate_right() {
    let folder = Folder::with(EAST);
    let found = &results(&folder.json("run c.toml --exact --set run.target_error=1e-5"))[0];
    assert_agrees(found, EAST_SCGF, 2e-5);
    assert!(codes(found).is_empty() && (number(found, "exact") - EAST_SCGF).abs() < 1e-8, "{found}");
    assert!((EAST_SCGF - 1e-6..EAST_SCGF).contains(&number(found, "lower_bound")), "{found}");

    let coarse =
        "model.sites=14 run.guide=mps exact.bond_dimension=2 run.clones=64 run.time=900 run.selection=resample";
    let (listed, claimed) = (exact(&folder, "model.sites=14"), exact(&folder, &format!("{coarse} exact.method=mps")));
    let shortfall = number(&listed, "scgf") - number(&claimed, "scgf");
    assert_agrees(&folder.run(coarse)[0], number(&listed, "scgf"), 0.5 * shortfall);
}

#[test]
fn a_run_under_the_solution_extends_with_equal_bits_and_has_an_exact_curve() {
    let folder = Folder::with(
        "model = { kind = 'exclusion', sites = 24, particles = 12, left = 0.5, boundary = 'open' }\nobservable.kind = 'activity'
        run = { k = 0.3, guide = 'mps', clones = 16, burn_in = 2, seed = 1 }\nexact.tolerance = 1e-4\nmeasure.flux = true",
    );
    folder.text("run c.toml -o long.h5 --set run.time=8 --set output.samples=16");
    folder.text("run c.toml -o short.h5 --set run.time=4 --set output.samples=8");
    folder.text("resume short.h5 --time 8");
    // The unguided pilot takes a share of the time that was first asked for.
    folder.assert_same_but("long.h5", "short.h5", &["/estimate/lower_bound", "/guide/variance_before"]);
    folder.text("report long.h5");
    assert!(String::from_utf8(folder.read("long.html")).unwrap().contains("exact"));
}
