//! The configs, the manual's commands and the library's examples work as written.

use crate::own_models::{Swimmer, Switch};
use crate::support::{Folder, assert_agrees, codes, ends_with, number, project, project_files, results};
use fkclone::Config;

#[test]
fn every_new_config_runs_and_agrees_with_the_solver() {
    for path in project_files("configs/kinds", "toml") {
        let kind = path.file_stem().unwrap().to_str().unwrap();
        let folder = Folder::with(Folder::with("").text(&format!("new {kind}")));
        let solved = folder.command("exact c.toml --json").output().unwrap();
        let exact = serde_json::from_slice(&solved.stdout).map_or(Vec::new(), |printed| results(&printed));
        assert_eq!(exact.is_empty(), ["iid", "recursion", "diffusion", "kmp"].contains(&kind), "{kind}");
        for (found, exact) in folder.run("").iter().zip(exact) {
            assert!(
                (number(found, "scgf") - number(&exact, "scgf")).abs() < 3e-3 && codes(found).is_empty(),
                "{kind}: {found}"
            );
        }
    }
}

#[test]
fn every_config_passes_check_and_its_resolved_form_is_a_config() {
    for path in project_files("configs", "toml") {
        let folder = Folder::copying(&path);
        let resolved = folder.json("check c.toml --max-wall 0.05")["config"].clone();
        assert_eq!(Folder::with(resolved.as_str().unwrap()).json("check c.toml --max-wall 0.05")["config"], resolved);
    }
}

#[test]
fn every_event_config_reaches_its_error() {
    for path in project_files("configs/events", "toml") {
        let found = results(&Folder::copying(path).json("probability c.toml"));
        assert!(found.iter().all(|one| number(one, "relative_error") <= 0.05 && codes(one).is_empty()), "{found:?}");
    }
}

/// On each page, a block marked `toml NAME` is saved as that file, and the `fkclone` lines of `sh` blocks are run.
#[test]
fn the_commands_of_the_manual_work() {
    let mut commands = 0;
    for page in project_files("docs", "md").into_iter().chain([project("README.md")]) {
        let folder = Folder::with("");
        std::os::unix::fs::symlink(project("configs"), folder.path("configs")).unwrap();
        for block in std::fs::read_to_string(&page).unwrap().split("```").skip(1).step_by(2) {
            let (marks, body) = block.split_once('\n').unwrap();
            if let Some((_, name)) = marks.split_once(' ') {
                folder.write(name, body);
            }
            for line in
                body.lines().filter(|line| marks == "sh" && (line.starts_with("fkclone ") || line.starts_with("awk ")))
            {
                ends_with(if line.contains("status 3") { 3 } else { 0 }, &mut folder.shell(line));
                commands += 1;
            }
        }
    }
    assert!(commands > 20, "{commands}");
}

#[test]
fn the_shipped_schema_is_that_of_the_types() {
    let shipped = std::fs::read_to_string(project("configs/schema.json")).unwrap();
    assert!(Folder::with("").text("schema") == shipped, "run `fkclone schema > configs/schema.json`");
}

#[test]
fn completions_know_the_commands() {
    assert!(Folder::with("").text("completions bash").contains("probability"));
}

#[test]
fn a_programs_own_models_get_every_scheme_the_solver_and_files() {
    let first = |found: fkclone::Results| serde_json::json!(found.results[0]);
    for scheme in ["mean-field", "cloning", "resample"] {
        let (settings, folder) = (format!("run = {{ k = 1, seed = 1, selection = '{scheme}' }}"), Folder::with(""));
        let (listed, exact) = (Config::with_process(Switch, &settings).unwrap(), crate::support::two_states(1.0));
        assert!((number(&first(fkclone::exact(&listed).unwrap()), "scgf") - exact).abs() < 1e-12);
        let found = first(fkclone::run_to_file(&listed, folder.path("c.h5")).unwrap());
        assert_agrees(&found, exact, 0.01);
        assert_eq!(results(&folder.json("show c.h5"))[0], found);
        assert_eq!(first(fkclone::resume(&listed, folder.path("c.h5")).unwrap()), found);
        let sampled = Config::with_sampled_process(Swimmer, &settings).unwrap();
        assert_agrees(&first(fkclone::run(&sampled).unwrap()), 2f64.sqrt() - 1.0, 0.01);
        assert!(fkclone::exact(&sampled).unwrap_err().to_string().contains("cannot be listed"));
    }
}

/// The estimates in the first table that an example prints, with their errors.
fn example_estimates(name: &str) -> Vec<(f64, f64, f64)> {
    let program = std::path::Path::new(env!("CARGO_BIN_EXE_fkclone")).with_file_name("examples").join(name);
    let printed = String::from_utf8(ends_with(0, &mut std::process::Command::new(program)).stdout).unwrap();
    let row = |line: &str| match line.split_whitespace().collect::<Vec<_>>()[..] {
        [k, scgf, "±", stderr, ..] => Some((k.parse().ok()?, scgf.parse().ok()?, stderr.parse().ok()?)),
        _ => None,
    };
    printed.lines().filter_map(row).collect()
}

#[test]
fn the_examples_give_their_exact_values() {
    // The queue's tilted generator: arrivals at 1.9, two servers of rate 1, and room for 20.
    let queue = |k: f64| {
        let entry = |from: usize, to: usize| {
            let (arrival, service) = (1.9, from.min(2) as f64);
            match to as isize - from as isize {
                1 => arrival,
                -1 => service,
                0 => -service - arrival * if from == 20 { -k.exp_m1() } else { 1.0 },
                _ => 0.0,
            }
        };
        let eigenvalues = faer::Mat::from_fn(21, 21, entry).eigenvalues().unwrap();
        eigenvalues.iter().map(|value| value.re).fold(f64::MIN, f64::max)
    };
    let swimmer = |k: f64| (1.0 + k * k).sqrt() - 1.0;
    for (name, exact) in [("queue", &queue as &dyn Fn(f64) -> f64), ("run_and_tumble", &swimmer)] {
        let found = example_estimates(name);
        assert!(found.len() >= 2, "{name}");
        for (k, scgf, stderr) in found {
            assert!((scgf - exact(k)).abs() < 5.0 * stderr + 1e-3 * scgf.abs(), "{name} at {k}: {scgf}");
        }
    }
}
