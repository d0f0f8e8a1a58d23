//! Files that a released fkclone wrote: a finished and a stopped run for each kernel, model family and kind of guide.
//! They stand for what users have stored. Never write them anew.

use crate::own_models::{Swimmer, Switch};
use crate::support::{Folder, number, project_files, results};
use fkclone::Config;
use serde_json::Value;

/// Calls `check` with each name, in a folder that holds its `finished.h5` and `stopped.h5`.
fn each_pair(check: impl Fn(&str, &Folder)) {
    let mut pairs = 0;
    for path in project_files("tests/fixtures/format-1", "h5") {
        let Some(name) = path.file_name().unwrap().to_str().unwrap().strip_suffix("-finished.h5") else { continue };
        let folder = Folder::with("");
        for state in ["finished", "stopped"] {
            let bytes = std::fs::read(path.with_file_name(format!("{name}-{state}.h5"))).unwrap();
            folder.write(&format!("{state}.h5"), bytes);
        }
        check(name, &folder);
        pairs += 1;
    }
    assert_eq!(pairs, 34);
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
            let allowed = 6.0 * number(first, error).hypot(number(&second, error)) + 1e-9;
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
            assert!(String::from_utf8(folder.read("page.html")).unwrap().contains("<svg"), "{name}");
            assert_eq!(folder.read(file), bytes, "{name}");
        }
        // Merging writes the whole record again, in today's format.
        if name != "shard" {
            folder.json("merge finished.h5 -o again.h5");
            let again = folder.bits("again.h5");
            folder.bits("finished.h5").iter().for_each(|old| assert!(again.contains(old), "{name}: {}", old.0));
        }
    });
}

#[test]
fn every_stopped_run_resumes() {
    each_pair(|name, folder| {
        let before = folder.dataset("stopped.h5", "history/scgf");
        match own_model(name) {
            Some(config) => drop(fkclone::resume(&config, folder.path("stopped.h5")).unwrap()),
            None => drop(folder.json("resume stopped.h5")),
        }
        let resumed = folder.json("show stopped.h5");
        assert_eq!(resumed["complete"], true, "{name}");
        assert_alike(name, &resumed, &folder.json("show finished.h5"));
        assert_kept(name, &before, &folder.dataset("stopped.h5", "history/scgf"), 1);
        assert!(folder.dataset("stopped.h5", "trajectories/state").iter().all(|value| value.is_finite()), "{name}");
    });
}

#[test]
fn every_finished_run_extends_from_its_own_clones() {
    each_pair(|name, folder| {
        if own_model(name).is_some() {
            return folder.fails("resume finished.h5 --time 3000", 2, &["Rust program"]);
        }
        let (shown, before) = (folder.json("show finished.h5"), folder.dataset("finished.h5", "history/scgf"));
        let (time, rows) = (number(&shown, "time"), results(&shown).len() * number(&shown, "replicas") as usize);
        // In so short a time no clone jumps, so the final clones show whether they were read rightly.
        if !["iid", "recursion", "diffusion", "discrete-chain", "steps"].iter().any(|kind| name.contains(kind)) {
            folder.write("barely.h5", folder.read("finished.h5"));
            folder.json(&format!("resume barely.h5 --time {}", time * (1.0 + 1e-11)));
            let [old, new] = ["finished.h5", "barely.h5"].map(|file| folder.dataset(file, "population/state"));
            assert_kept(name, &old, &new, 1);
        }
        let extended = folder.json(&format!("resume finished.h5 --time {}", 1.5 * time));
        assert_eq!(number(&extended, "time"), 1.5 * time);
        assert_alike(name, &extended, &shown);
        assert_kept(name, &before, &folder.dataset("finished.h5", "history/scgf"), rows);
    });
}
