//! Labels, numbering and rounding in the files of a chain and of its observable.

use crate::npy;
use crate::reference::{leading, tilted};
use crate::support::{Folder, ends_with, number, results, sets};

const CONFIG: &str = "model = { kind = 'chain', rates = [[0, 2, 0.5], [1, 0, 3], [1.5, 0.25, 0]] }
observable = { kind = 'custom', jump = [[0, 1, 0], [-2, 0, 0], [0, 0, 0]], state = [1, 2, 4] }
run = { k = 0.5, seed = 1, clones = 64, time = 4 }";
const MOVES: [(usize, usize, f64, f64); 6] =
    [(0, 1, 2.0, 1.0), (0, 2, 0.5, 0.0), (1, 0, 1.0, -2.0), (1, 2, 3.0, 0.0), (2, 0, 1.5, 0.0), (2, 1, 0.25, 0.0)];
const LABELLED: &str = ",idle,busy,off\nidle,0,2,0.5\nbusy,1,0,3\noff,1.5,0.25,0\n";
const STEPS: &str = "model = { kind = 'chain', probabilities = 'w' }\nobservable.kind = 'activity'\nrun.k = 0.5";

/// A line for each move, with its states counted from `first`.
fn listed(first: usize, line: impl Fn(usize, usize, f64) -> String) -> String {
    MOVES.iter().map(|&(from, to, rate, _)| line(from + first, to + first, rate) + "\n").collect()
}

fn from_one() -> String {
    format!("from,to,rate\n{}", listed(1, |from, to, rate| format!("{from},{to},{rate}")))
}

/// Λ and the notes.
#[track_caller]
fn solve(folder: &Folder, changes: &str) -> (f64, String) {
    let output = ends_with(0, &mut folder.command(&format!("exact c.toml --json {}", sets(changes))));
    let printed = serde_json::from_slice(&output.stdout).unwrap();
    (number(&results(&printed)[0], "scgf"), String::from_utf8(output.stderr).unwrap())
}

/// Checks that with `contents` in the file `name` the chain is that of [`CONFIG`], and returns the notes.
#[track_caller]
fn same_chain(folder: &Folder, name: &str, contents: impl AsRef<[u8]>, changes: &str) -> String {
    folder.write(name, &contents);
    let ((found, notes), exact) = (solve(folder, changes), leading(&tilted(&MOVES, &[1.0, 2.0, 4.0], 0.5)).1);
    assert!((found - exact).abs() < 1e-8, "{found} is not {exact}:\n{}", String::from_utf8_lossy(contents.as_ref()));
    notes
}

#[test]
fn labels_and_headers_decide_the_order() {
    let folder = Folder::with(CONFIG);
    for text in [
        ",off,idle,busy\nidle,0.5,0,2\nbusy,3,1,0\noff,0,1.5,0.25\n".into(),
        ",to Off,to Idle,to Busy\nidle,0.5,0,2\nbusy,3,1,0\noff,0,1.5,0.25\n".into(),
        "\"off\" \"idle\" \"busy\"\n\"idle\" 0.5 0 2\n\"busy\" 3 1 0\n\"off\" 0 1.5 0.25\n".into(),
        ",0,1,2\n2,1.5,0.25,0\n0,0,2,0.5\n1,1,0,3\n".into(),
        "from\\to,3,1,2\n1,0.5,0,2\n2,3,1,0\n3,0,1.5,0.25\n".into(),
        "0,1,2\n0,2,0.5\n1,0,3\n1.5,0.25,0\n".into(),
        "i,j,k\n0,2,0.5\n1,0,3\n1.5,0.25,0\n".into(),
        "3 3\n0 2 0.5\n1 0 3\n1.5 0.25 0\n".into(),
        "0,2.0000,0.5000\n1.0000,0,3.0000\n1.5,0.25,0".into(),
        format!("Weight,Target,Source\n{}", listed(0, |from, to, rate| format!("{rate},{to},{from}"))),
        format!(",i,j,v\n{}", listed(0, |from, to, rate| format!("{},{from},{to},{rate}", 3 * from + to))),
        format!("from_state,to_state,rate\n{}", listed(0, |from, to, rate| format!("s{from},s{to},{rate}"))),
        listed(1, |from, to, rate| format!("{from} {to} {rate}")),
    ] {
        same_chain(&folder, "w", &text, "model.rates=w");
    }
    same_chain(&folder, "w", npy::doubles(false, "(3, 3)", &[0., 2., 0.5, 1., 0., 3., 1.5, 0.25, 0.]), "model.rates=w");
    same_chain(&folder, "w", npy::doubles(true, "(3, 3)", &[0., 1., 1.5, 2., 0., 0.25, 0.5, 3., 0.]), "model.rates=w");
}

#[test]
fn an_observables_labels_are_matched_to_the_models() {
    let folder = Folder::with(CONFIG);
    folder.write("w", LABELLED);
    for text in [
        ",busy,off,idle\noff,0,0,0\nidle,1,0,0\nbusy,0,0,-2\n",
        ",busy,idle\nbusy,0,-2\nidle,1,0\n",
        "from,to,g\nbusy,idle,-2\nidle,busy,1\n",
        "from,to,g\n0,1,1\n1,0,-2\n0,1,1\n",
        "%%MatrixMarket matrix coordinate real general\n2 2 2\n1 2 1\n2 1 -2\n",
    ] {
        same_chain(&folder, "g", text, "model.rates=w observable.jump=g");
    }
    for text in [
        "state,f\noff,4\nidle,1\nbusy,2\n",
        "f,state,remark\n4,off,x\n1,idle,y\n2,busy,z\n",
        "off,idle,busy\n4,1,2\n",
        ",0\n2,4\n0,1\n1,2\n",
        "0\n1\n2\n4\n",
        "%%MatrixMarket matrix array real general\n3 1\n1\n2\n4\n",
        "%%MatrixMarket matrix coordinate real general\n1 3 3\n1 3 4\n1 1 1\n1 2 2\n",
    ] {
        same_chain(&folder, "f", text, "model.rates=w observable.state=f");
    }
    same_chain(&folder, "f", npy::doubles(false, "(3,)", &[1.0, 2.0, 4.0]), "observable.state=f");
    same_chain(&folder, "f.srew", "3 3\n2 4\n0 1\n1 2\n", "observable.state=f.srew");
}

#[test]
fn a_list_goes_by_the_models_labels_where_those_are_numbers() {
    let folder = Folder::with(CONFIG);
    folder.write("w", ",1,2,3\n1,0,2,0.5\n2,1,0,3\n3,1.5,0.25,0\n");
    same_chain(&folder, "g", "from,to,g\n1,2,1\n2,1,-2\n", "model.rates=w observable.jump=g");
    folder.write("w", ",V1,V2,V3\n1,0,2,0.5\n2,1,0,3\n3,1.5,0.25,0\n");
    same_chain(&folder, "g", "from,to,g\n0,1,1\n1,0,-2\n", "model.rates=w observable.jump=g");
}

#[test]
fn the_transitions_of_model_checkers_are_read() {
    let (folder, plain) = (Folder::with(CONFIG), listed(0, |from, to, rate| format!("{from} {to} {rate}")));
    for text in [
        format!("3 6\n{plain}"),
        format!("ctmc\n{plain}"),
        format!("# Transitions (CTMC)\n3 7\n{plain}2 2 1\n"),
        format!("3 6\n{}", plain.replacen('\n', " serve\n", 2)),
        format!("STATES 3\nTRANSITIONS 6\n{}", listed(1, |from, to, rate| format!("{from} {to} {rate}"))),
        "3 6\n0 2:1 0.5:2\n1 1:0 3:2\n2 1.5:0 0.25:1\n".into(),
    ] {
        same_chain(&folder, "m.tra", text, "model.rates=m.tra");
    }
    let steps = Folder::with(STEPS);
    steps.write("m.tra", "dtmc\n0 0 1/2\n0 1 0.5\n1 0 0.5\n1 1 0.5\n");
    assert!((solve(&steps, "model.probabilities=m.tra").0 - (0.5 + 0.5 * 0.5f64.exp()).ln()).abs() < 1e-9);
}

#[test]
fn repeated_rates_add() {
    let halves = listed(0, |from, to, rate| format!("{from},{to},{0}\n{from},{to},{0}", rate / 2.0));
    let notes = same_chain(&Folder::with(CONFIG), "w", format!("from,to,rate\n{halves}"), "model.rates=w");
    assert!(notes.contains("6 repeated"), "{notes}");
}

#[test]
fn states_from_one_keep_their_numbers_everywhere() {
    let folder = Folder::with(CONFIG);
    assert!(same_chain(&folder, "w", from_one(), "model.rates=w").contains("counted from 1"));
    same_chain(&folder, "g", "from,to,g\n1,2,1\n2,1,-2\n", "model.rates=w observable.jump=g");
    same_chain(&folder, "f", "state,f\n3,4\n1,1\n2,2\n", "model.rates=w observable.state=f");
    folder.write("law.csv", "0\n0\n1\n");
    for initial in ["3", "[0,0,1]", "[0,0,0,1]", "law.csv"] {
        folder.changed("exact", &format!("model.rates=w model.initial={initial}"));
        let mut states = folder.dataset("c.h5", "exact/state");
        assert_eq!(states[0], 3.0, "{initial}");
        states.sort_by(f64::total_cmp);
        assert_eq!(states, [1.0, 2.0, 3.0]);
    }
    folder.fails("exact c.toml --set model.rates=w --set model.initial=0", 2, &["counts its states from 1"]);
    let steps = Folder::with(STEPS);
    steps.write("w", "from,to,p\n1,2,1\n2,1,1\n");
    assert!((solve(&steps, "").0 - 0.5).abs() < 1e-9);
}

#[test]
fn sums_may_be_off_by_the_rounding_of_four_digits() {
    let steps = Folder::with(STEPS);
    steps.write("w", "0.3333,0.3333,0.3333\n".repeat(3));
    let (found, notes) = solve(&steps, "model.initial=[0.3333,0.3333,0.3333]");
    assert!((found - ((1.0 + 2.0 * 0.5f64.exp()) / 3.0).ln()).abs() < 1e-9 && notes.contains("rounding"), "{notes}");
    steps.write("w", "0.3333,0.3333,0.3323\n".repeat(3));
    steps.fails("exact c.toml", 2, &["sums to 0.9989"]);
    same_chain(&Folder::with(CONFIG), "w", "-2.501,2,0.5\n1,-4,3\n1.5,0.25,-1.7501\n", "model.rates=w");
}

#[test]
fn a_file_that_could_be_misread_is_refused_with_its_cause() {
    let folder = Folder::with(CONFIG);
    folder.write("labelled", LABELLED);
    let fixed = format!("from,to,rate\n{}", listed(0, |from, to, rate| format!("{from},{to},{rate:.6}")));
    let symmetric = "%%MatrixMarket matrix coordinate real symmetric\n3 3 2\n1 2 1\n2 1 1\n";
    for (key, text, words) in [
        ("model.rates", &LABELLED.replacen("off", "down", 1)[..], "give each state one label"),
        ("model.rates", &fixed[..fixed.len() - 6], "line 7, the last line, is cut short"),
        ("model.rates", "from,to,rate\na,b,\nb,c,1\nc,a,1\n", "line 2, column 3"),
        ("model.rates", "from,to,rate\n0,1,2\n0,1,-1\n", "line 3: the entry 0 → 1"),
        ("model.rates", symmetric, "both halves"),
        ("model.rates", "3 3 4\n0 0 1 1\n1 0 2 1\n2 0 0 0.5\n2 0 1 0.5\n", "MDP"),
        ("model.rates", "mdp\n0 0 1 1\n", "MDP"),
        ("model.rates", "dtmc\n0 1 1\n1 0 1\n", "`probabilities`"),
        ("model.rates", "3 4\n0 1 1\n1 2 1\n2 0 1\n", "cut short"),
        ("observable.jump", "from,to,g\n0,1,1\n0,1,2\n", "also given on line 2"),
        ("observable.jump", "from,to,g\n0,3,1\n", "line 2: the chain has no state 3"),
        ("observable.jump", "from,to,g\nidle,bussy,1\n", "did you mean `busy`"),
        ("observable.state", "state,f\noff,4\nidle,1\nbussy,2\n", "`bussy`"),
        ("observable.state", "1\n2\n", "has 2 numbers, but the chain has 3 states"),
    ] {
        let name = if key == "model.rates" && !text.contains(',') { "m.tra" } else { "m" };
        folder.write(name, text);
        folder.fails(&format!("exact c.toml --set model.rates=labelled --set {key}={name}"), 2, &[words]);
    }
}

#[test]
fn a_run_resumes_from_the_stored_files() {
    let folder = Folder::with(CONFIG);
    folder.write("w", from_one());
    folder.run("model.rates=w");
    folder.json("run c.toml --set model.rates=w -o again.h5");
    folder.json("resume again.h5 --time 8");
    std::fs::remove_file(folder.path("w")).unwrap();
    folder.json("resume c.h5 --time 8");
    folder.assert_same("c.h5", "again.h5");
}
