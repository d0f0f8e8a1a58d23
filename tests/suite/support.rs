use serde_json::Value;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};

pub const TWO_STATES: &str = "model = { kind = 'chain', rates = [[0, 1], [3, 0]] }
observable.kind = 'activity'
run = { k = 1, seed = 1 }";

pub const RING: &str = "model = { kind = 'exclusion', sites = 20 }
observable.kind = 'current'
run = { k = [-0.05, 0.3], clones = 300, time = 10, replicas = 3, seed = 7 }
output = { samples = 20, trajectories = 4, population = true }";

/// Λ of [`TWO_STATES`].
pub fn two_states(k: f64) -> f64 {
    (1.0 + 3.0 * (2.0 * k).exp()).sqrt() - 2.0
}

pub fn project(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// The files under a folder of the project that end in `extension`, in order.
pub fn project_files(folder: &str, extension: &str) -> Vec<PathBuf> {
    let (mut open, mut found) = (vec![project(folder)], Vec::new());
    while let Some(folder) = open.pop() {
        for path in std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
            if path.is_dir() {
                open.push(path);
            } else if path.extension().is_some_and(|own| own == extension) {
                found.push(path);
            }
        }
    }
    assert!(!found.is_empty());
    found.sort();
    found
}

/// A scratch folder in which the binary runs. Arguments are given as one line, parted by blanks.
pub struct Folder(tempfile::TempDir);

impl Folder {
    /// With `config` in `c.toml`.
    pub fn with(config: impl AsRef<[u8]>) -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        folder.write("c.toml", config);
        folder
    }

    /// With a config of the project in `c.toml`.
    pub fn copying(path: impl AsRef<Path>) -> Self {
        Self::with(std::fs::read(project("").join(path)).unwrap())
    }

    /// With a template in `c.toml`, less its target, so that a test can give the sizes.
    pub fn with_sizes_open(template: impl AsRef<Path>) -> Self {
        let text = std::fs::read_to_string(project("").join(template)).unwrap();
        let line = |line: &str| {
            if line.starts_with("target_error") { "selection = 'resample'".into() } else { line.to_string() }
        };
        Self::with(text.lines().map(line).collect::<Vec<_>>().join("\n"))
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), contents).unwrap();
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.path(name)).unwrap()
    }

    pub fn names(&self) -> Vec<String> {
        let entries = std::fs::read_dir(self.0.path()).unwrap();
        let mut names: Vec<String> = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }

    pub fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_fkclone"));
        command.current_dir(self.0.path()).args(line.split_whitespace());
        command
    }

    /// A line of bash, with the binary on its PATH.
    pub fn shell(&self, line: &str) -> Command {
        let programs = Path::new(env!("CARGO_BIN_EXE_fkclone")).parent().unwrap().display();
        let mut command = Command::new("bash");
        command.current_dir(self.0.path()).args(["-eo", "pipefail", "-c", line]);
        command.env("PATH", format!("{programs}:{}", std::env::var("PATH").unwrap()));
        command
    }

    pub fn text(&self, line: &str) -> String {
        String::from_utf8(ends_with(0, &mut self.command(line)).stdout).unwrap()
    }

    pub fn json(&self, line: &str) -> Value {
        serde_json::from_str(&self.text(&format!("{line} --json"))).unwrap()
    }

    /// `verb` on `c.toml`, with `changes` as arguments of `--set`; it writes `c.h5`.
    pub fn changed(&self, verb: &str, changes: &str) -> Value {
        self.json(&format!("{verb} c.toml -o c.h5 --force {}", sets(changes)))
    }

    pub fn run(&self, changes: &str) -> Vec<Value> {
        results(&self.changed("run", changes))
    }

    /// Checks the status and that stderr holds every one of `words`.
    #[track_caller]
    pub fn fails(&self, line: &str, status: i32, words: &[&str]) {
        complains(&mut self.command(line), status, words);
    }

    pub fn open(&self, file: &str) -> hdf5::File {
        hdf5::File::open(self.path(file)).unwrap()
    }

    pub fn dataset(&self, file: &str, path: &str) -> Vec<f64> {
        self.open(file).dataset(path).unwrap().read_raw().unwrap()
    }

    /// Every public dataset, bit for bit, and the counts of events.
    pub fn bits(&self, file: &str) -> Vec<(String, Vec<u64>)> {
        let file = self.open(file);
        let counts = ["jumps", "selections", "complete"].map(|name| file.attr(name).unwrap().read_scalar().unwrap());
        let mut bits = vec![("counts".to_string(), counts.to_vec())];
        for dataset in datasets(&file).into_iter().filter(|dataset| !dataset.name().contains("/checkpoint/")) {
            bits.push((dataset.name(), dataset.read_raw::<f64>().unwrap().into_iter().map(f64::to_bits).collect()));
        }
        bits
    }

    #[track_caller]
    pub fn assert_same(&self, first: &str, second: &str) {
        self.assert_same_but(first, second, &[]);
    }

    /// The search for a lower bound takes a share of the time that was first asked for.
    #[track_caller]
    pub fn assert_same_when_extended(&self, first: &str, second: &str) {
        self.assert_same_but(first, second, &["/estimate/lower_bound"]);
    }

    #[track_caller]
    pub fn assert_same_but(&self, first: &str, second: &str, free: &[&str]) {
        let (first, second) = (self.bits(first), self.bits(second));
        assert_eq!(first.len(), second.len());
        first.iter().zip(&second).for_each(|(a, b)| assert!(a == b || free.contains(&&*a.0), "{} differs", a.0));
    }
}

pub fn datasets(group: &hdf5::Group) -> Vec<hdf5::Dataset> {
    group.datasets().unwrap().into_iter().chain(group.groups().unwrap().iter().flat_map(datasets)).collect()
}

pub fn sets(changes: &str) -> String {
    changes.split_whitespace().map(|change| format!(" --set {change}")).collect()
}

#[track_caller]
pub fn ends_with(status: i32, command: &mut Command) -> Output {
    let output = command.output().unwrap();
    assert_eq!(output.status.code(), Some(status), "{command:?}\n{}", String::from_utf8_lossy(&output.stderr));
    output
}

#[track_caller]
pub fn complains(command: &mut Command, status: i32, words: &[&str]) {
    let message = String::from_utf8(ends_with(status, command).stderr).unwrap();
    assert!(words.iter().all(|word| message.contains(word)), "{words:?} are not all in: {message}");
}

pub fn results(printed: &Value) -> Vec<Value> {
    printed["results"].as_array().unwrap().clone()
}

#[track_caller]
pub fn number(value: &Value, field: &str) -> f64 {
    value[field].as_f64().unwrap_or_else(|| panic!("no {field} in {value}"))
}

/// The remedies of a result's warnings, as changes for [`Folder::run`].
pub fn remedies(result: &Value) -> String {
    let changes =
        result["warnings"].as_array().unwrap().iter().flat_map(|warning| warning["remedy"].as_object().unwrap());
    changes.map(|(key, value)| format!("{key}={value}")).collect::<Vec<_>>().join(" ")
}

pub fn codes(result: &Value) -> Vec<&str> {
    result["warnings"].as_array().unwrap().iter().map(|warning| warning["code"].as_str().unwrap()).collect()
}

/// Within five standard errors and twice the reported bias, which together must be under `precision`.
#[track_caller]
pub fn assert_agrees(result: &Value, exact: f64, precision: f64) {
    let allowed = 5.0 * number(result, "stderr") + 2.0 * result["bias"].as_f64().unwrap_or(0.0).abs() + 1e-10;
    assert!((number(result, "scgf") - exact).abs() <= allowed, "exact {exact}: {result}");
    assert!(allowed <= precision, "too vague to test {exact}: {result}");
}
