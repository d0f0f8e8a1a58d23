//! Every command ends soon after a signal or its limit, with a file that opens.

use crate::support::Folder;
use rand::{Rng, SeedableRng};
use rustix::process::{Pid, Signal, kill_process};
use std::process::Stdio;
use std::time::{Duration, Instant};

/// None of these would end by itself for minutes.
const ENDLESS: [(&str, &str); 15] = [
    (
        "exact",
        "model = { kind = 'east', sites = 800, c = 0.05, boundary = 'open' }\nobservable.kind = 'activity'
        run.k = { from = -0.01, to = 0.1, points = 200 }",
    ),
    ("run", "model = { kind = 'exclusion', sites = 40 }\nobservable.kind = 'current'\nrun = { k = 0.1, time = 1e8 }"),
    (
        "run",
        "model = { kind = 'fa', sites = [20, 20], c = 0.4 }\nobservable.kind = 'activity'
        run = { k = [-0.05, -0.01, 0.1], target_error = 1e-5 }",
    ),
    // One step of each of these holds the whole run.
    (
        "run",
        "model = { kind = 'exclusion', sites = 40 }\nobservable.kind = 'current'\noutput.samples = 1
        run = { k = 0, time = 1e9, burn_in = 0, interval = 1e9, selection = 'resample' }",
    ),
    (
        "run",
        "model = { kind = 'diffusion', drift = '-x', noise = 1, step = 0.01 }\nobservable.kind = 'occupation'
        output.samples = 1\nrun = { k = 0, time = 1e8, burn_in = 0, interval = 1e8 }",
    ),
    (
        "converge",
        "model = { kind = 'east', sites = 30, c = 0.3 }\nobservable.kind = 'activity'\nrun = { k = 0.1, time = 1e8 }
        scan.'model.c' = [0.2, 0.3]",
    ),
    (
        "exact",
        "model = { kind = 'east', sites = 21, c = 0.3 }\nobservable.kind = 'activity'
        run.k = { from = -1, to = 1, points = 200 }",
    ),
    (
        "exact",
        "model = { kind = 'exclusion', sites = 14, period = 9, right = '1 + 0.5 * sin(2*pi*t/9)' }
        observable.kind = 'current'\nrun.k = { from = -1, to = 1, points = 2000 }",
    ),
    (
        "exact",
        "model = { kind = 'fa', sites = 20, c = 0.3, initial = '10' }\nevent = { reach = 'value(0) >= 20', time = 1e4 }",
    ),
    (
        "probability",
        "model = { kind = 'exclusion', sites = 40 }\nobservable.kind = 'current'
        event = { time = 100, above = 12, relative_error = 1e-6 }",
    ),
    (
        "probability",
        "model = { kind = 'fa', sites = 40, c = 0.3, initial = '10' }
        event = { reach = 'value(0) >= 36', relative_error = 1e-6 }\nscan.'model.c' = [0.2, 0.3]",
    ),
    (
        "path",
        "model = { kind = 'diffusion', drift = 'x - x^3', noise = 0.25, initial = -1, step = 0.01 }
        path = { to = 1, time = 25, points = 20000, starts = 1000 }",
    ),
    (
        "metropolis",
        "model = { kind = 'exclusion', sites = 10 }\nobservable.kind = 'current'
        run = { k = 0.1, time = 5, target_error = 1e-9 }",
    ),
    (
        "run",
        "model = { kind = 'chain', rates = [[0, '1 + sin(2*pi*t)'], [2, 0]], period = 1, initial = 0 }
        observable.kind = 'activity'\nmeasure.flux = true\nrun = { k = 0.1, time = 1e9 }",
    ),
    (
        "run",
        "model = { kind = 'exclusion', sites = 6, left = 0.5 }\nobservable.kind = 'activity'
        run = { k = -20, time = 1e14, guide = 'none', clones = 1e5 }",
    ),
];

/// Not the two seconds that are promised, since the machine may be busy: this tells an end from none.
const PATIENCE: Duration = Duration::from_secs(20);

#[test]
fn a_stop_at_a_random_moment_ends_every_command_with_a_file_that_opens() {
    let mut random = rand_pcg::Pcg64::seed_from_u64(1);
    for (index, (verb, config)) in ENDLESS.into_iter().enumerate() {
        let (folder, moment) = (Folder::with(config), random.random_range(0.0..1.0));
        let limit = if index % 2 == 0 { format!("--max-wall {moment}") } else { String::new() };
        let mut command = folder.command(&format!("{verb} c.toml -o c.h5 --json {limit}"));
        let mut child = command.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
        // The claim on the file shows that the command has begun.
        while !folder.path("c.h5.lock").exists() && child.try_wait().unwrap().is_none() {
            std::thread::sleep(Duration::from_millis(1));
        }
        std::thread::sleep(Duration::from_secs_f64(moment));
        if limit.is_empty() {
            kill_process(Pid::from_child(&child), [Signal::INT, Signal::TERM][index / 2 % 2]).unwrap();
        }
        let asked = Instant::now();
        while child.try_wait().unwrap().is_none() && asked.elapsed() < PATIENCE {
            std::thread::sleep(Duration::from_millis(5));
        }
        let _ = child.kill();
        let output = child.wait_with_output().unwrap();
        let expected = if ["run", "converge", "exact"].contains(&verb) { 3 } else { 0 };
        assert_eq!(output.status.code(), Some(expected), "{config}\n{}", String::from_utf8_lossy(&output.stderr));
        assert_eq!(folder.json("show c.h5")["complete"], false, "{config}");
        assert_eq!(folder.names(), ["c.h5", "c.toml"], "{config}");
    }
}

#[test]
fn a_command_that_waits_for_its_input_obeys_the_limit() {
    for line in ["empirical -", "check -", "run -"] {
        let folder = Folder::with("");
        let mut child = folder
            .command(&format!("{line} --max-wall 0"))
            .stdin(Stdio::piped())
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        let _open = child.stdin.take();
        assert_eq!(child.wait().unwrap().code(), Some(3), "{line}");
    }
}
