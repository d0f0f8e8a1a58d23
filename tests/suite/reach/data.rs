//! `distribution = "data"`.

use crate::support::{Folder, codes, number, results};

const SAMPLE: [usize; 7] = [0, 1, 1, 2, 3, 3, 7];

fn folder() -> Folder {
    let folder = Folder::with(
        "model = { kind = 'iid', distribution = 'data', file = 'claims.csv', column = 'size' }
observable.kind = 'occupation'
run = { k = 0.5, seed = 1 }
event = { time = 20, at_least = 5.5, relative_error = 0.02, seed = 1 }",
    );
    let rows: String = SAMPLE.iter().enumerate().map(|(day, size)| format!("{day};{size}\r\n")).collect();
    folder.write("claims.csv", format!("\u{feff}day;Size\r\n{rows}"));
    folder
}

fn scgf(term: impl Fn(f64) -> f64) -> f64 {
    (SAMPLE.iter().map(|&size| (0.5 * term(size as f64)).exp()).sum::<f64>() / 7.0).ln()
}

#[test]
fn the_tail_of_a_sum_is_that_of_the_exact_convolution() {
    let mut law = vec![1.0];
    for _ in 0..20 {
        let mut next = vec![0.0; law.len() + 7];
        SAMPLE.iter().for_each(|&size| next[size..].iter_mut().zip(&law).for_each(|(sum, own)| *sum += own / 7.0));
        law = next;
    }
    let folder = folder();
    for (bound, least) in [(5.5, 110), (7.0, 140)] {
        let (found, exact) =
            (folder.changed("probability", &format!("event.at_least={bound}")), law[least..].iter().sum::<f64>());
        assert!(
            (number(&found, "probability") / exact - 1.0).abs() < 0.04 && codes(&found).is_empty(),
            "{exact}: {found}"
        );
    }
    assert_eq!(codes(&folder.changed("probability", "event.at_least=7.01")), ["impossible"]);
}

#[test]
fn data_are_tilted_exactly_and_drive_a_recursion() {
    let folder = folder();
    assert!((number(&folder.run("")[0], "scgf") - scgf(|x| x)).abs() < 1e-12);
    let squared = folder.run("observable.kind=custom observable.state=sqrt(x) model.column=2");
    assert!((number(&squared[0], "scgf") - scgf(f64::sqrt)).abs() < 1e-12);
    let driven = &folder.run("model.kind=recursion model.next=z")[0];
    assert!((number(driven, "scgf") - scgf(|x| x)).abs() < 5.0 * number(driven, "stderr") + 2e-3, "{driven}");
}

#[test]
fn an_hdf5_dataset_is_read_like_a_table() {
    let folder = folder();
    let file = hdf5::File::create(folder.path("claims.h5")).unwrap();
    file.new_dataset_builder().with_data(&SAMPLE.map(|size| size as f32)).create("size").unwrap();
    file.close().unwrap();
    let text = String::from_utf8(folder.read("c.toml")).unwrap();
    let config = fkclone::Config::from_toml(&text.replace("claims.csv", folder.path("claims.h5").to_str().unwrap()));
    assert!((fkclone::run(&config.unwrap()).unwrap().results[0].scgf.unwrap() - scgf(|x| x)).abs() < 1e-12);
    let found = results(&folder.changed("run", "model.file=claims.h5"));
    assert!((number(&found[0], "scgf") - scgf(|x| x)).abs() < 1e-12);
}

#[test]
fn the_file_lies_beside_the_config_and_travels_with_the_run() {
    let (folder, elsewhere) = (folder(), Folder::with(""));
    elsewhere.json(&format!("run {} -o c.h5", folder.path("c.toml").display()));
    drop(folder);
    let extended = results(&elsewhere.json("resume c.h5 --time 200"));
    assert!((number(&extended[0], "scgf") - scgf(|x| x)).abs() < 1e-12);
}

#[test]
fn bad_data_name_their_cause() {
    let folder = folder();
    folder.write("holes.csv", "size\n1\nmany\n2\n");
    for (change, words) in [
        ("model.column=weight", &["claims.csv", "weight"][..]),
        ("model.file=holes.csv", &["holes.csv", "line 3"]),
        ("model.file=none.csv", &["cannot read"]),
        ("model.sd=2", &["model.sd", "not a key"]),
        ("model.distribution=normal", &["model.file", "not a key"]),
    ] {
        folder.fails(&format!("run c.toml --set {change}"), 2, words);
    }
}

#[test]
fn an_event_takes_the_seed_of_the_run_if_it_has_none() {
    assert_eq!(folder().changed("probability", "event={time=20,at_least=3} run.seed=77")["seed"], 77);
}
