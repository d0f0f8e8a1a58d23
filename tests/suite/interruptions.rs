//! Kills, signals, full disks and rival processes.

use crate::support::{Folder, RING, complains, ends_with, project_files, sets};
use rand::{Rng, SeedableRng};
use rustix::process::{Pid, Signal, kill_process};
use std::process::{Child, Stdio};
use std::time::Duration;

const ENDLESS: &str = "run c.toml --set run.time=1e7";

/// A process that ends with the test.
struct Running(Child);

impl Running {
    fn start(folder: &Folder, line: &str) -> Self {
        Self(folder.command(line).stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap())
    }

    fn until_file(mut self, folder: &Folder) -> Self {
        while !folder.path("c.h5").exists() {
            assert!(self.0.try_wait().unwrap().is_none() || folder.path("c.h5").exists());
            std::thread::sleep(Duration::from_millis(1));
        }
        self
    }

    fn end_with(mut self, signal: Signal) -> Option<i32> {
        kill_process(Pid::from_child(&self.0), signal).unwrap();
        self.0.wait().unwrap().code()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = (self.0.kill(), self.0.wait());
    }
}

#[test]
fn a_run_killed_at_random_moments_ends_with_the_same_bits() {
    let (mut random, mut kills) = (rand_pcg::Pcg64::seed_from_u64(1), 0);
    for (verb, changes) in [
        ("run", "run.time=400"),
        ("run", "run.time=300 run.selection=cloning model.sites=70 run.clones=100"),
        ("run", "run.time=100 run.selection=resample run.clones=3000"),
        ("run", "run.time=100 run.selection=resample run.guide=auto run.k=[0.8,1]"),
        ("converge", "run.time=200"),
    ] {
        let (folder, changes) = (Folder::with(RING), sets(changes));
        folder.json(&format!("{verb} c.toml -o whole.h5 {changes}"));
        let mut running =
            Running::start(&folder, &format!("{verb} c.toml {changes} --set output.checkpoint_seconds=0.002"))
                .until_file(&folder);
        for attempt in 0..12 {
            std::thread::sleep(Duration::from_micros(random.random_range(0..60_000)));
            running.end_with(Signal::KILL);
            kills += usize::from(folder.json("show c.h5")["complete"] == false);
            running = Running::start(&folder, &format!("resume c.h5 --threads {}", 1 + attempt % 3));
        }
        drop(running);
        folder.json("resume c.h5");
        folder.assert_same("whole.h5", "c.h5");
        assert_eq!(folder.names(), ["c.h5", "c.toml", "whole.h5"]);
    }
    assert!(kills >= 10, "only {kills} kills fell within a run");
}

#[test]
fn every_kind_of_model_resumes_to_the_same_bits() {
    for path in project_files("configs/kinds", "toml") {
        let (folder, changes) =
            (Folder::with_sizes_open(path), sets("run.clones=200 run.time=20 run.replicas=2 output.samples=10"));
        folder.json(&format!("run c.toml -o whole.h5 {changes}"));
        ends_with(3, &mut folder.command(&format!("run c.toml --max-wall 0 {changes}")));
        (0..3).for_each(|_| drop(ends_with(3, &mut folder.command("resume c.h5 --max-wall 0"))));
        folder.json("resume c.h5");
        folder.assert_same("whole.h5", "c.h5");
    }
}

#[test]
fn a_signal_leaves_a_checkpoint_and_status_3() {
    for signal in [Signal::INT, Signal::TERM, Signal::USR1] {
        let folder = Folder::with(RING);
        assert_eq!(Running::start(&folder, ENDLESS).until_file(&folder).end_with(signal), Some(3));
        assert!(folder.text("show c.h5").contains("INCOMPLETE"));
        assert!(folder.dataset("c.h5", "history/scgf").last().unwrap().is_nan());
        assert_eq!(folder.names(), ["c.h5", "c.toml"]);
    }
}

#[test]
fn a_run_resumes_after_its_config_and_matrix_are_gone() {
    let old = Folder::with(
        "model = { kind = 'chain', rates = 'w.csv' }\nobservable.kind = 'activity'\nrun = { k = 1, seed = 1 }",
    );
    old.write("w.csv", "0,1\n3,0\n");
    old.json("run c.toml -o whole.h5");
    old.fails("run c.toml --max-wall 0", 3, &["fkclone resume c.h5"]);
    let new = Folder::with("");
    ["c.h5", "whole.h5"].into_iter().for_each(|name| new.write(name, old.read(name)));
    drop(old);
    new.json("resume c.h5");
    new.assert_same("whole.h5", "c.h5");
}

#[test]
fn an_extended_run_equals_one_that_was_long_from_the_start() {
    for scheme in ["mean-field", "resample"] {
        let folder = Folder::with(RING);
        folder.run(&format!("run.selection={scheme}"));
        folder.json("resume c.h5 --time 25");
        let long = sets(&format!("run.selection={scheme} run.time=25 run.burn_in=2 output.samples=50"));
        folder.json(&format!("run c.toml -o long.h5 {long}"));
        folder.assert_same_when_extended("long.h5", "c.h5");
        folder.fails("resume c.h5 --time 20", 2, &["already goes to 25"]);
    }
}

#[test]
fn readers_pass_and_a_second_writer_is_turned_away() {
    let folder = Folder::with(RING);
    let running = Running::start(&folder, &format!("{ENDLESS} --set output.checkpoint_seconds=0")).until_file(&folder);
    let held = folder.open("c.h5");
    (0..20).for_each(|_| assert_eq!(folder.json("show c.h5")["complete"], false));
    folder.fails("run c.toml --force", 2, &["another fkclone is writing"]);
    folder.fails("resume c.h5", 2, &["another fkclone is writing"]);
    assert_eq!(held.dataset("k").unwrap().read_raw::<f64>().unwrap(), [-0.05, 0.3]);
    assert_eq!(running.end_with(Signal::TERM), Some(3));
}

#[test]
fn a_claim_from_another_host_holds_until_it_is_stale() {
    let folder = Folder::with(RING);
    folder.write("c.h5.lock", "process 1 on elsewhere");
    folder.fails("run c.toml", 2, &["elsewhere"]);
    let claim = std::fs::File::options().write(true).open(folder.path("c.h5.lock")).unwrap();
    claim.set_modified(std::time::SystemTime::now() - Duration::from_secs(60)).unwrap();
    folder.json("run c.toml");
    assert_eq!(folder.names(), ["c.h5", "c.toml"]);
}

#[test]
fn a_full_disk_leaves_the_last_checkpoint_whole() {
    let folder = Folder::with(RING);
    folder.json("run c.toml -o whole.h5");
    ends_with(3, &mut folder.command("run c.toml --max-wall 0"));
    let before = folder.read("c.h5");
    // A limit on the size of files makes writes fail part of the way, as a full disk does.
    for kibibytes in (1..folder.read("whole.h5").len() / 1024 - 1).step_by(7) {
        complains(
            &mut folder.shell(&format!("ulimit -f {kibibytes}; fkclone resume c.h5")),
            1,
            &["disk is full", "last checkpoint"],
        );
        assert_eq!(folder.read("c.h5"), before);
        assert_eq!(folder.names(), ["c.h5", "c.toml", "whole.h5"]);
    }
    folder.json("resume c.h5");
    folder.assert_same("whole.h5", "c.h5");
}

#[test]
fn an_extension_gives_the_same_lines_whether_it_keeps_their_states_or_replays_them() {
    // With no selection every line survives, and their states are too many to keep.
    let folder = Folder::with(RING);
    let changes = "run.k=0 run.selection=resample run.clones=20000 run.replicas=1 output.population=false";
    folder.run(changes);
    assert!(folder.read("c.h5").len() < 1_500_000);
    (0..20).for_each(|_| drop(ends_with(3, &mut folder.command("resume c.h5 --time 11 --max-wall 0"))));
    folder.json("resume c.h5");
    folder.json(&format!(
        "run c.toml -o long.h5 {}",
        sets(&format!("{changes} run.time=11 run.burn_in=2 output.samples=22"))
    ));
    folder.assert_same("long.h5", "c.h5");
}

#[test]
fn the_final_clones_can_be_left_out() {
    let folder = Folder::with(RING);
    let changes = sets("run.clones=5000 output.population=false");
    folder.json(&format!("run c.toml -o whole.h5 {changes}"));
    ends_with(3, &mut folder.command(&format!("run c.toml --max-wall 0 --set output.extendable=false {changes}")));
    folder.json("resume c.h5");
    folder.assert_same("whole.h5", "c.h5");
    assert!(5 * folder.read("c.h5").len() < folder.read("whole.h5").len());
    folder.fails("resume c.h5 --time 20", 2, &["output.extendable"]);
}
