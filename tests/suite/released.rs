//! Files that a released fkclone wrote: a finished and a stopped run for each kernel, model family and kind of guide.
//! From format 2 on there are also the answers of the other commands.
//! They stand for what users have stored. Never write them anew.

use crate::own_models::{Swimmer, Switch};
use crate::support::{Folder, number, project_files, results};
use fkclone::Config;
use hdf5::types::VarLenUnicode;
use serde_json::Value;

/// Calls `check` with each name, in a folder that holds its `finished.h5` and `stopped.h5`.
fn each_pair(check: impl Fn(&str, &Folder)) {
    for (format, expected) in [("format-1", 34), ("format-2", 38)] {
        let mut pairs = 0;
        for path in project_files(&format!("tests/fixtures/{format}"), "h5") {
            let Some(name) = path.file_name().unwrap().to_str().unwrap().strip_suffix("-finished.h5") else { continue };
            let folder = Folder::with("");
            for state in ["finished", "stopped"] {
                let bytes = std::fs::read(path.with_file_name(format!("{name}-{state}.h5"))).unwrap();
                folder.write(&format!("{state}.h5"), bytes);
            }
            // Names recur from one format to the next, so a failure needs this.
            println!("{format}/{name}");
            check(name, &folder);
            pairs += 1;
        }
        assert_eq!(pairs, expected, "{format}");
    }
}

/// The values of a dataset of each run in a file, one run after another; a scan has a run for each point.
fn of_runs(folder: &Folder, file: &str, path: &str) -> Vec<f64> {
    let points = folder.open(file).group("points").map_or(0, |points| points.len());
    if points == 0 {
        return folder.dataset(file, path);
    }
    (0..points).flat_map(|point| folder.dataset(file, &format!("points/{point}/{path}"))).collect()
}

/// Whether the finished run was asked for a dataset.
fn stores(folder: &Folder, path: &str) -> bool {
    let file = folder.open("finished.h5");
    file.dataset(path).is_ok() || file.dataset(&format!("points/0/{path}")).is_ok()
}

fn own_model(name: &str) -> Option<Config> {
    match name {
        "program-listed" => Some(Config::with_process(Switch, "").unwrap()),
        "program-sampled" => Some(Config::with_sampled_process(Swimmer, "").unwrap()),
        _ => None,
    }
}

/// Every number that `before` holds stands at the same place of a row of `after`; the rows may have grown.
#[track_caller]
fn assert_kept(name: &str, before: &[f64], after: &[f64], rows: usize) {
    for (old, new) in before.chunks(before.len() / rows).zip(after.chunks(after.len() / rows)) {
        assert!(old.iter().zip(new).all(|(old, new)| old.is_nan() || old == new), "{name}: {old:?}, {new:?}");
    }
}

/// Two estimates of the same Λ and slope. With so few replicas an error bar is itself rough.
#[track_caller]
fn assert_alike(name: &str, first: &Value, second: &Value) {
    for (first, second) in results(first).iter().zip(results(second)) {
        for (field, error) in [("scgf", "stderr"), ("slope", "slope_stderr")] {
            let allowed = 6.0
                * [first, &second].map(|own| own[error].as_f64().unwrap_or(0.0).powi(2)).iter().sum::<f64>().sqrt()
                + 1e-9;
            assert!((number(first, field) - number(&second, field)).abs() < allowed, "{name}: {first}, {second}");
        }
    }
}

#[test]
fn every_file_opens_whole_and_reports() {
    each_pair(|name, folder| {
        for (file, complete) in [("finished.h5", true), ("stopped.h5", false)] {
            let (bytes, shown) = (folder.read(file), folder.json(&format!("show {file}")));
            assert_eq!(shown["complete"], complete, "{name}");
            for field in ["scgf", "stderr", "slope"] {
                let found = results(&shown).into_iter().map(|result| result[field].as_f64());
                let stored = folder.dataset(file, &format!("estimate/{field}"));
                assert!(found.eq(stored.into_iter().map(|value| (!value.is_nan()).then_some(value))), "{name}");
            }
            folder.text(&format!("report {file} -o page.html --force"));
            // A run that was stopped before it began has nothing to plot.
            let has_begun = complete || of_runs(folder, file, "history/scgf").iter().any(|value| value.is_finite());
            let wanted = if has_begun { "<svg" } else { "<html" };
            assert!(String::from_utf8(folder.read("page.html")).unwrap().contains(wanted), "{name}");
            assert_eq!(folder.read(file), bytes, "{name}");
        }
        // Merging writes the whole record again, in today's format.
        if name != "shard" {
            folder.json("merge finished.h5 -o again.h5");
            let again = folder.bits("again.h5");
            for old in folder.bits("finished.h5").iter().filter(|old| !again.contains(old)) {
                // An error of 0 is now left out. The structure factor comes from a transform whose rounding may differ.
                let is_error = old.0.ends_with("stderr");
                assert!(is_error || old.0.contains("structure_factor"), "{name}: {}", old.0);
                let [old, new] = ["finished.h5", "again.h5"].map(|file| folder.dataset(file, &old.0));
                let is_same = |(a, b): (&f64, f64)| {
                    (a - if is_error && b.is_nan() { 0.0 } else { b }).abs() < 1e-12 || a.is_nan() && b.is_nan()
                };
                assert!(old.len() == new.len() && old.iter().zip(new.clone()).all(is_same), "{name}: {old:?}, {new:?}");
            }
        }
    });
}

#[test]
fn every_stopped_run_resumes() {
    each_pair(|name, folder| {
        let (stopped, before) = (folder.json("show stopped.h5"), of_runs(folder, "stopped.h5", "history/scgf"));
        match own_model(name) {
            Some(config) => drop(fkclone::resume(&config, folder.path("stopped.h5")).unwrap()),
            None => drop(folder.json("resume stopped.h5")),
        }
        let resumed = folder.json("show stopped.h5");
        assert_eq!(resumed["complete"], true, "{name}");
        assert_alike(name, &resumed, &folder.json("show finished.h5"));
        // A target may choose other sizes, and then begins again.
        let is_resized = ["clones", "replicas", "time"].iter().any(|&size| stopped[size] != resumed[size]);
        assert!(!is_resized || name.contains("target"), "{name}");
        if !is_resized {
            assert_kept(name, &before, &of_runs(folder, "stopped.h5", "history/scgf"), 1);
        }
        for path in ["trajectories/state", "trajectories/jumps/time"].into_iter().filter(|path| stores(folder, path)) {
            assert!(of_runs(folder, "stopped.h5", path).iter().all(|value| value.is_finite()), "{name}");
        }
    });
}

#[test]
fn every_finished_run_extends_from_its_own_clones() {
    each_pair(|name, folder| {
        if own_model(name).is_some() {
            return folder.fails("resume finished.h5 --time 3000", 2, &["Rust program"]);
        }
        if name.ends_with("not-extendable") {
            return folder.fails("resume finished.h5 --time 30000", 2, &["extendable"]);
        }
        let (shown, before) = (folder.json("show finished.h5"), of_runs(folder, "finished.h5", "history/scgf"));
        let (time, rows) = (number(&shown, "time"), results(&shown).len() * number(&shown, "replicas") as usize);
        // In so short a time no clone jumps, so the final clones show whether they were read rightly.
        // These kinds cannot go on by less than a step or a period.
        let in_steps = ["iid", "recursion", "diffusion", "euler", "discrete-chain", "steps", "periodic"];
        if stores(folder, "population/state") && !in_steps.iter().any(|&kind| name.contains(kind)) {
            folder.write("barely.h5", folder.read("finished.h5"));
            folder.json(&format!("resume barely.h5 --time {}", time * (1.0 + 1e-11)));
            let [old, new] = ["finished.h5", "barely.h5"].map(|file| of_runs(folder, file, "population/state"));
            assert_kept(name, &old, &new, 1);
        }
        let extended = folder.json(&format!("resume finished.h5 --time {}", 1.5 * time));
        assert_eq!(number(&extended, "time"), 1.5 * time);
        assert_alike(name, &extended, &shown);
        assert_kept(name, &before, &of_runs(folder, "finished.h5", "history/scgf"), rows);
    });
}

#[test]
fn every_answer_shows_what_was_printed() {
    let paths = project_files("tests/fixtures/format-2/answers", "h5");
    assert_eq!(paths.len(), 13);
    for path in paths {
        let (name, bytes) = (path.file_stem().unwrap().to_str().unwrap(), std::fs::read(&path).unwrap());
        let folder = Folder::with("");
        folder.write("answer.h5", &bytes);
        for (form, flag) in [("table", ""), ("csv", "--csv"), ("json", "--json")] {
            let printed = folder.open("answer.h5").group("printed").unwrap();
            let stored: VarLenUnicode = printed.attr(form).unwrap().read_scalar().unwrap();
            assert_eq!(folder.text(&format!("show answer.h5 {flag}")).trim_end(), stored.as_str().trim_end(), "{name}");
        }
        // The release had no page for `exact` or `empirical`, and no plot for a probability without paths.
        if !name.starts_with("exact") && name != "empirical" {
            folder.text("report answer.h5 -o page.html");
            let wanted = if name.starts_with("probability") { "probability" } else { "<svg" };
            assert!(String::from_utf8(folder.read("page.html")).unwrap().contains(wanted), "{name}");
        }
        assert_eq!(folder.read("answer.h5"), bytes, "{name}");
    }
}
