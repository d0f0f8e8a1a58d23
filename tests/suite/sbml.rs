//! SBML as people write it. Each file is held against the same network written inline, or against a closed form.

use crate::support::{Folder, assert_agrees, number, project, results, sets};

const CONFIG: &str = "model = { kind = 'network', sbml = 'm.xml' }
observable = { kind = 'custom', state = 'A' }
run = { k = [-0.2, 0.2], clones = 256, time = 20, seed = 1 }";

/// MathML from prefix notation, such as `(times on A)`. An operator that begins with `@` is a function of the file.
fn math(prefix: &str) -> String {
    let spaced = prefix.replace(')', " ) ");
    let element = |word: &str| match word.strip_prefix('(') {
        Some(name) if name.starts_with('@') => format!("<apply><ci>{}</ci>", &name[1..]),
        Some(name) => format!("<apply><{name}/>"),
        None if word == ")" => "</apply>".into(),
        None if word.starts_with('<') => word.into(),
        None if word.parse::<f64>().is_ok() => format!("<cn>{word}</cn>"),
        None => format!("<ci>{word}</ci>"),
    };
    let body: String = spaced.split_whitespace().map(element).collect();
    format!("<math xmlns='http://www.w3.org/1998/Math/MathML'>{body}</math>")
}

/// `equation` is such as `A A > B`. The reaction is reversible, by default.
fn reaction(name: &str, equation: &str, law: &str) -> String {
    let (left, right) = equation.split_once('>').unwrap();
    let [left, right]: [String; 2] = [left, right]
        .map(|side| side.split_whitespace().map(|name| format!("<speciesReference species='{name}'/>")).collect());
    format!(
        "<reaction id='{name}'><listOfReactants>{left}</listOfReactants><listOfProducts>{right}</listOfProducts>
<kineticLaw>{}</kineticLaw></reaction>\n",
        math(law)
    )
}

/// Ten A and no B, a boundary species S = 4, a function `net`, and `flux` set by a rule.
fn model(reactions: &str) -> String {
    let net = math("<lambda><bvar> x </bvar><bvar> y </bvar> (minus x y) </lambda>");
    let flux = math("(minus (times on A) (times off B))");
    format!(
        "<sbml xmlns='http://www.sbml.org/sbml/level2/version4' level='2' version='4'><model>
<listOfFunctionDefinitions><functionDefinition id='net'>{net}</functionDefinition></listOfFunctionDefinitions>
<listOfCompartments><compartment id='box' size='1'/></listOfCompartments>
<listOfSpecies><species id='A' compartment='box' initialAmount='10'/><species id='B' compartment='box' initialAmount='0'/>
<species id='S' compartment='box' initialAmount='4' boundaryCondition='true'/></listOfSpecies>
<listOfParameters><parameter id='on' value='1'/><parameter id='off' value='3'/><parameter id='unset'/>
<parameter id='flux' constant='false'/></listOfParameters>
<listOfRules><assignmentRule variable='flux'>{flux}</assignmentRule></listOfRules>
<listOfReactions>{reactions}</listOfReactions></model></sbml>"
    )
}

fn folder(text: &str) -> Folder {
    let folder = Folder::with(CONFIG);
    folder.write("m.xml", text);
    folder
}

fn exact(folder: &Folder, changes: &str) -> Vec<f64> {
    let printed = folder.json(&format!("exact c.toml {}", sets(&format!("exact.max_count=40 {changes}"))));
    results(&printed).iter().map(|result| number(result, "scgf")).collect()
}

/// Λ of the network with these (equation, propensity).
fn inline(reactions: &[(&str, &str)], changes: &str) -> Vec<f64> {
    let list: Vec<String> = reactions
        .iter()
        .map(|(equation, law)| format!("{{ equation = '{equation}', propensity = '{law}' }}"))
        .collect();
    let model = format!("species = {{ A = 10, B = 0 }}, reaction = [{}]", list.join(", "));
    exact(&Folder::with(CONFIG.replace("sbml = 'm.xml'", &model)), changes)
}

#[track_caller]
fn assert_close(found: &[f64], right: &[f64], what: &str) {
    let close = found.len() == right.len() && found.iter().zip(right).all(|(a, b)| (a - b).abs() < 1e-8);
    assert!(close, "{what}: {found:?}, right {right:?}");
}

/// Λ of ten molecules that each switch from A at the rate 1 and back at 3; `tilted` gives f and both g, times k.
fn switching(tilted: impl Fn(f64) -> [f64; 3]) -> Vec<f64> {
    let root = |[f, forth, back]: [f64; 3]| 0.5 * (f - 4.0 + ((f + 2.0).powi(2) + 12.0 * (forth + back).exp()).sqrt());
    [-0.2, 0.2].map(|k| 10.0 * root(tilted(k))).to_vec()
}

#[test]
fn a_net_rate_is_split_wherever_it_hides() {
    for law in [
        "(minus (times on A) (times off B))",
        "(@net (times on A) (times off B))",
        "(times box flux)",
        "(plus (times -1 off B) (times on A))",
        "(plus A (minus B) (minus (times 2 B)))",
        "(minus (minus (times off B) A))",
        "(times off (minus (divide A 3) B))",
        "(times on A (minus 1 (divide (times off B) A)))",
    ] {
        let found = exact(&folder(&model(&reaction("R", "A > B", law))), "");
        assert_close(&found, &switching(|k| [k, 0.0, 0.0]), law);
    }
}

#[test]
fn each_half_keeps_the_common_factors_and_its_own() {
    for (equation, law, halves) in [
        (
            "A > B",
            "(divide flux (plus 1 (divide A 2) B))",
            [("A -> B", "A/(1 + A/2 + B)"), ("B -> A", "3*B/(1 + A/2 + B)")],
        ),
        ("A A > B", "(minus (times A (minus A 1)) (times off B))", [("2 A -> B", "A*(A - 1)"), ("B -> 2 A", "3*B")]),
        ("A > B", "(minus (times on A (minus 6 B)) (times off B))", [("A -> B", "A*(6 - B)"), ("B -> A", "3*B")]),
        ("> B", "(minus (times on (minus 6 B)) (times off B))", [("0 -> B", "6 - B"), ("B -> 0", "3*B")]),
        ("S > A", "(times off (minus S A))", [("0 -> A", "12"), ("A -> 0", "3*A")]),
        ("> A", "(minus 5 (times on A))", [("0 -> A", "5"), ("A -> 0", "A")]),
    ] {
        let activity = "observable={kind='activity'}";
        let found = exact(&folder(&model(&reaction("R", equation, law))), activity);
        assert_close(&found, &inline(&halves, activity), law);
    }
}

#[test]
fn a_law_that_cannot_be_negative_stays_one_reaction() {
    for (law, propensity) in [
        ("(times on A)", "A"),
        ("(divide (times A (minus A 1) (minus A 2)) 6)", "A*(A - 1)*(A - 2)/6"),
        ("(minus (power A 2) A)", "A*(A - 1)"),
        ("(times A (minus 1 (divide B (plus 2 B))))", "2*A/(2 + B)"),
        ("(minus 1 (exp (minus A)))", "1 - exp(-A)"),
        ("(times A (minus 6 B))", "A*(6 - B)"),
        ("<piecewise><piece> (minus A B) (gt A B) </piece><otherwise> 0 </otherwise></piecewise>", "max(A - B, 0)"),
    ] {
        let file = model(&(reaction("R", "A > B", law) + &reaction("back", "B > A", "B")));
        assert_close(&exact(&folder(&file), ""), &inline(&[("A -> B", propensity), ("B -> A", "B")], ""), law);
    }
}

#[test]
fn a_net_rate_with_no_exact_split_is_refused_by_name() {
    for (equation, law, word) in [
        ("A > B", "(tanh flux)", "forward − backward"),
        ("A > B", "(power flux 3)", "forward − backward"),
        ("A > B", "(minus A 2)", "`B` when none is left"),
        ("A > B", "(minus (times A A) (times A B))", "needs `A`"),
        ("> A", "(times on (minus 20 A))", "reversible=\"true\""),
    ] {
        folder(&model(&reaction("R", equation, law))).fails("exact c.toml", 2, &["line 9", "`R` is reversible", word]);
    }
}

#[test]
fn the_name_of_a_split_reaction_counts_its_net_flux() {
    let folder = folder(&model(&reaction("R", "A > B", "flux")));
    for (jump, [forth, back]) in
        [("R=1", [1.0, -1.0]), ("R-forward=1", [1.0, 0.0]), ("R=2,R-backward=0.5", [2.0, -1.5])]
    {
        let found = exact(&folder, &format!("observable={{kind='custom',jump={{{jump}}}}}"));
        assert_close(&found, &switching(|k| [0.0, k * forth, k * back]), jump);
    }
    assert_close(&exact(&folder, "observable={kind='activity'}"), &switching(|k| [0.0, k, k]), "activity");
}

/// The model in nanomoles and a femtolitre, where a concentration of 1.66054 is one molecule.
fn in_nanomoles(reactions: &str) -> Folder {
    let units = "<model><listOfUnitDefinitions><unitDefinition id='substance'><listOfUnits><unit kind='mole' scale='-9'/>\
        </listOfUnits></unitDefinition></listOfUnitDefinitions>";
    let text = model(reactions).replace("<model>", units).replace("size='1'", "size='1e-15'");
    folder(
        &text.replace("initialAmount='10'", "initialConcentration='16.6'").replace("Amount='4'", "Concentration='4'"),
    )
}

const NANOMOLE: &str = "model.system_size=6.02214076e14";

#[test]
fn amounts_that_are_not_whole_ask_for_the_system_size() {
    let folder = in_nanomoles(&reaction("R", "A > B", "(times box flux)"));
    folder.fails("exact c.toml", 2, &["`A`", "model.system_size", "6.02214076e14"]);
    folder.fails("exact c.toml --set model.species.A=10", 2, &["`S`", "model.system_size"]);
    folder.fails("exact c.toml --set model.system_size=1e9", 2, &["`A`", "round to 0", "model.system_size"]);
    folder.fails("exact c.toml --set model.system_size=1e40", 2, &["`A`", "9e15", "model.system_size"]);
    folder.fails("exact c.toml --set model.system_size=0", 2, &["model.system_size", "above 0"]);
}

#[test]
fn the_system_size_scales_counts_propensities_and_observables() {
    // Molecules at a concentration of 1.
    let unit = 0.602214076;
    let folder = in_nanomoles(&reaction("R", "A A > B", "(times box (minus (times A (tanh A)) (times S B)))"));
    let forward = format!("A*tanh(A/{unit})");
    let halves = [("2 A -> B", forward.as_str()), ("B -> 2 A", "4*B")];
    assert_close(&exact(&folder, NANOMOLE), &inline(&halves, ""), "counts");
    let given = "model.species.A=6";
    assert_close(&exact(&folder, &format!("{NANOMOLE} {given}")), &inline(&halves, given), "a count from the config");
    let found = exact(&folder, &format!("{NANOMOLE} observable.state=S+flux"));
    assert_close(&found, &inline(&halves, &format!("observable.state=4*{unit}+(A-3*B)/{unit}")), "other names");
}

#[test]
fn a_model_in_moles_runs_resumes_and_reports() {
    let folder = in_nanomoles(&reaction("R", "A > B", "(times box flux)"));
    folder.fails(&format!("run c.toml --set {NANOMOLE} --max-wall 0"), 3, &["resume"]);
    std::fs::remove_file(folder.path("m.xml")).unwrap();
    for (found, right) in results(&folder.json("resume c.h5")).iter().zip(switching(|k| [k, 0.0, 0.0])) {
        assert_agrees(found, right, 0.02);
    }
    folder.text("report c.h5");
    assert!(String::from_utf8(folder.read("c.html")).unwrap().contains("<svg"));
}

#[test]
fn a_run_that_took_a_net_rate_for_one_propensity_does_not_go_on() {
    let folder = folder(&model(&reaction("R", "A > B", "flux")));
    folder.fails("run c.toml --max-wall 0", 3, &["resume"]);
    assert_eq!(folder.json("run c.toml --resume")["complete"], true);
    std::fs::copy(project("tests/fixtures/sbml/unsplit-stopped.h5"), folder.path("old.h5")).unwrap();
    folder.fails("resume old.h5", 2, &["reversible", "start it again"]);
}

#[test]
fn a_count_that_would_turn_negative_names_the_remedy() {
    let dimer = folder(&model(&reaction("R", "A A > B", "(power A 2)")));
    dimer.fails("run c.toml --set model.species.A=9", 1, &["`R`", "A*(A - 1)"]);
    let source = folder(&model(&reaction("R", "B > A", "on"))).command("run c.toml").output().unwrap();
    assert!(String::from_utf8(source.stderr).unwrap().contains("boundaryCondition"));
}

#[test]
fn a_fault_in_a_parameter_that_is_observed_is_named() {
    let text = model(&reaction("R", "A > B", "A"));
    folder(&text).fails("exact c.toml --set observable.state=unset", 2, &["`unset` has no value"]);
    folder(&text).fails("exact c.toml --set observable.state=flus", 2, &["did you mean `flux`"]);
    let odd = folder(&text.replace("<minus/><apply>", "<curl/><apply>"));
    odd.fails("exact c.toml --set observable.state=flux", 2, &["`flux`", "line 8", "<curl>"]);
}

#[test]
fn the_functions_of_mathml_have_their_values() {
    let (x, y) = (0.4f64, 2.5f64);
    for (formula, right) in [
        ("(factorial A)", 3_628_800.0),
        ("(plus (quotient -7 2) (times 10 (rem -7 2)))", -13.0),
        ("(plus (implies 0 0) (implies 1 0) (xor 1 1 1))", 2.0),
        ("(plus (sec 0.4) (times 3 (csc 0.4)) (cot 2.5))", 1.0 / x.cos() + 3.0 / x.sin() + 1.0 / y.tan()),
        ("(plus (sech 0.4) (times 3 (csch 0.4)) (coth 2.5))", 1.0 / x.cosh() + 3.0 / x.sinh() + 1.0 / y.tanh()),
        ("(plus (arcsin 0.4) (times 3 (arccos 0.4)) (arctan 2.5))", x.asin() + 3.0 * x.acos() + y.atan()),
        ("(plus (arccsc 2.5) (times 3 (arcsec 2.5)) (arccot 0.4))", x.asin() + 3.0 * x.acos() + y.atan()),
        ("(plus (arcsinh 2.5) (times 3 (arccosh 2.5)) (arctanh 0.4))", y.asinh() + 3.0 * y.acosh() + x.atanh()),
        ("(plus (arccsch 0.4) (times 3 (arcsech 0.4)) (arccoth 2.5))", y.asinh() + 3.0 * y.acosh() + x.atanh()),
    ] {
        // Nothing moves, so Λ is k times the value.
        let text = model(&reaction("R", "B > A", "B"));
        let folder = folder(&text.replace(&math("(minus (times on A) (times off B))"), &math(formula)));
        assert_close(&exact(&folder, "observable.state=flux run.k=1"), &[right], formula);
    }
}
