//! Reaction networks, inline and from SBML, and the faults that only a run can find.

use crate::support::{Folder, assert_agrees, codes, number, project, results, sets};

const BIRTH_DEATH: &str = "model.kind = 'network'
model.species = { X = 3 }
model.reaction = [{ name = 'birth', equation = '0 -> X', rate = 10 }, { name = 'death', equation = 'X -> 0', rate = 1 }]
observable = { kind = 'custom', state = 'X' }
run = { k = 0.2, clones = 1000, time = 40, seed = 1 }";

/// Λ of ∫X for immigration and death.
fn occupancy(birth: f64, death: f64, k: f64) -> f64 {
    birth * k / (death - k)
}

#[test]
fn a_formula_and_mass_action_give_the_same_process() {
    let folder = Folder::with(BIRTH_DEATH);
    for changes in ["", "model.reaction.1={equation='X->0',propensity='X'}", "run.selection=resample"] {
        assert_agrees(&folder.run(&format!("{changes} run.replicas=32"))[0], occupancy(10.0, 1.0, 0.2), 0.025);
    }
}

#[test]
fn the_weight_at_the_cap_is_reported() {
    let folder = Folder::with(BIRTH_DEATH);
    let [low, high] =
        [20, 90].map(|cap| results(&folder.changed("exact", &format!("exact.max_count={cap}"))).remove(0));
    assert!(number(&low, "weight_at_cap") > 0.01 && codes(&low) == ["weight-at-cap"]);
    assert!((number(&high, "scgf") - occupancy(10.0, 1.0, 0.2)).abs() < 1e-9 && codes(&high).is_empty());
}

#[test]
fn a_fault_names_the_reaction_and_the_state_and_keeps_the_checkpoint() {
    for (reaction, words) in [
        ("{name='odd',equation='0->X',propensity='8.5-X'}", &["`odd`", "propensity -0.5", "X = 9"][..]),
        ("{name='odd',equation='0->X',propensity='sqrt(8-X)'}", &["`odd`", "NaN", "X = 9"]),
        ("{name='odd',equation='X->0',propensity='20'}", &["`odd`", "below 0", "X = 0"]),
        ("{name='odd',equation='2X->3X',rate=1}", &["`odd`", "explodes"]),
    ] {
        for scheme in ["mean-field", "resample"] {
            let folder = Folder::with(BIRTH_DEATH);
            let changes = sets(&format!("model.reaction.1={reaction} run.k=0 run.clones=16 run.selection={scheme}"));
            folder.fails(&format!("run c.toml {changes}"), 1, words);
            assert_eq!(folder.json("show c.h5")["complete"], false);
        }
    }
}

#[test]
fn extinction_is_no_fault() {
    assert_agrees(&Folder::with(BIRTH_DEATH).run("model.reaction.0.rate=0 run.burn_in=30")[0], 0.0, 1e-9);
}

fn with_sbml(name: &str, edit: impl Fn(String) -> String) -> Folder {
    let folder =
        Folder::with(BIRTH_DEATH.replace("model.species", "model.sbml = 'm.xml'\n#").replace("model.reaction", "#"));
    folder.write("m.xml", edit(std::fs::read_to_string(project(&format!("tests/fixtures/sbml/{name}.xml"))).unwrap()));
    folder
}

#[test]
fn sbml_of_both_levels_gives_the_rates_that_it_describes() {
    for (name, birth, death, start) in [("level-2", 6.0, 0.5, 8.0), ("level-3", 12.0, 1.5, 14.0)] {
        let folder = with_sbml(name, |text| text);
        let found = &results(&folder.changed("exact", "exact.max_count=150"))[0];
        assert!((number(found, "scgf") - occupancy(birth, death, 0.2)).abs() < 1e-9, "{name}: {found}");
        folder.run("run.time=1e-9 run.k=0");
        assert!((folder.dataset("c.h5", "history/observable")[199] / 1e-9 - start).abs() < 1e-3, "{name}");
    }
}

#[test]
fn what_sbml_support_lacks_is_refused_by_name() {
    let math = "<math xmlns='http://www.w3.org/1998/Math/MathML'><cn>1</cn></math>";
    let delay = "<apply><csymbol definitionURL='http://www.sbml.org/sbml/symbols/delay'>d</csymbol><ci>X</ci><cn>1</cn></apply>";
    for (old, new, word) in [
        ("</model>", "<listOfEvents><event id='reset'/></listOfEvents></model>".to_string(), "event"),
        ("</listOfRules>", format!("<rateRule variable='supply'>{math}</rateRule></listOfRules>"), "rate rule"),
        ("</listOfRules>", format!("<algebraicRule>{math}</algebraicRule></listOfRules>"), "algebraic rule"),
        ("<ci>X</ci>", delay.to_string(), "delay"),
        ("</sbml>", String::new(), "XML"),
    ] {
        with_sbml("level-3", |text| text.replace(old, &new)).fails("run c.toml", 2, &["m.xml", word]);
    }
}

/// Independent particles on a ring of species, which hop on at the rate 1 and back at 2.
fn ring_of_species(count: usize, rest: &str) -> Folder {
    let species: Vec<String> = (0..count).map(|own| format!("S{own} = 1")).collect();
    let hops = (0..count).flat_map(|own| [(own, (own + 1) % count, 1), ((own + 1) % count, own, 2)]);
    let reactions: Vec<String> =
        hops.map(|(from, to, rate)| format!("{{ equation = 'S{from} -> S{to}', rate = {rate} }}")).collect();
    Folder::with(format!(
        "[model]\nkind = 'network'\nspecies = {{ {} }}\nreaction = [{}]\n{rest}",
        species.join(", "),
        reactions.join(", ")
    ))
}

#[test]
fn the_entropy_of_a_large_network_is_that_of_its_independent_particles() {
    let folder =
        ring_of_species(300, "[observable]\nkind = 'entropy'\n[run]\nk = 0.002\nclones = 64\ntime = 4\nseed = 1");
    // The entropy is log 2 times the net number of hops back, but for a bounded term.
    let exact = 300.0 * (2.0 * 2f64.powf(0.002) + 2f64.powf(-0.002) - 3.0);
    crate::support::assert_agrees(&folder.run("run.time=12 run.burn_in=4")[0], exact, 0.02);
}

#[test]
fn the_search_for_an_exact_guide_stays_within_memory() {
    let folder =
        ring_of_species(70, "[observable]\nkind = 'custom'\nstate = 'S0'\n[run]\nk = 0.5\ntime = 1000\nguide = 'auto'");
    let limited = "ulimit -v 1000000; fkclone run c.toml --threads 1 --max-wall 1 --set output.trajectories=0";
    crate::support::ends_with(3, &mut folder.shell(limited));
}
