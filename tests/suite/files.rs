//! The layout of a file, and files that are not ours.

use crate::support::{Folder, RING, datasets, number, results};
use hdf5::types::VarLenUnicode;

#[test]
fn the_layout_is_the_documented_one() {
    let folder = Folder::with(RING);
    let found = folder.run("");
    let file = folder.open("c.h5");
    let text = |name: &str| file.attr(name).unwrap().read_scalar::<VarLenUnicode>().unwrap().to_string();
    assert_eq!(text("format"), "fkclone");
    assert_eq!(file.attr("format_version").unwrap().read_scalar::<u32>().unwrap(), 2);
    for (paths, shape) in [
        ("k estimate/scgf estimate/stderr estimate/bias estimate/slope estimate/slope_stderr estimate/rate", &[2][..]),
        ("time", &[20]),
        ("history/potential history/scgf history/observable", &[2, 3, 20]),
        ("trajectories/state", &[2, 4, 20, 20]),
        ("trajectories/observable", &[2, 4, 20]),
        ("population/state", &[2, 3, 300, 20]),
        ("population/log_weight", &[2, 3, 300]),
    ] {
        paths.split(' ').for_each(|path| assert_eq!(file.dataset(path).unwrap().shape(), shape, "{path}"));
    }
    for dataset in datasets(&file) {
        assert!(dataset.attr("description").is_ok());
        assert_eq!(dataset.attr("DIMENSION_LABELS").unwrap().size(), dataset.ndim());
    }
    let history = folder.dataset("c.h5", "history/scgf");
    let growth =
        history[..60].chunks(20).map(|running| (10.0 * running[19] - 2.0 * running[3]) / 8.0).sum::<f64>() / 3.0;
    assert!((growth - number(&found[0], "scgf")).abs() < 1e-12);
    assert_eq!(results(&folder.json("show c.h5")), found);

    folder.write("again.toml", text("config"));
    folder.json("run again.toml");
    folder.assert_same("c.h5", "again.h5");
}

#[test]
fn a_drawn_seed_is_stored_and_repeats_the_run() {
    let folder = Folder::with(RING.replace(", seed = 7", ""));
    let seeds = ["a", "b"].map(|name| folder.json(&format!("run c.toml -o {name}.h5"))["seed"].clone());
    assert_ne!(seeds[0], seeds[1]);
    folder.run(&format!("run.seed={}", seeds[0]));
    folder.assert_same("a.h5", "c.h5");
}

#[test]
fn a_file_that_cannot_be_read_says_what_it_is() {
    let folder = Folder::with(RING);
    folder.run("");
    let whole = folder.read("c.h5");
    folder.write("cut.h5", &whole[..whole.len() / 2]);
    folder.write("empty.h5", "");
    let start = folder.open("c.h5").dataset("checkpoint/bytes").unwrap().read_raw::<u8>().unwrap()[..64].to_vec();
    let mut flipped = whole.clone();
    flipped[whole.windows(64).position(|window| window == start).unwrap() + 100] ^= 1;
    folder.write("flipped.h5", flipped);
    // Written elsewhere and copied, since a process that another test starts meanwhile inherits HDF5's lock.
    let write = |name: &str, format: &str| {
        let file = hdf5::File::create(folder.path(&format!("{name}.new"))).unwrap();
        file.new_attr::<VarLenUnicode>()
            .create("format")
            .unwrap()
            .write_scalar(&format.parse::<VarLenUnicode>().unwrap())
            .unwrap();
        file.new_attr::<u32>().create("format_version").unwrap().write_scalar(&3).unwrap();
        file.close().unwrap();
        folder.write(name, folder.read(&format!("{name}.new")));
    };
    write("foreign.h5", "other");
    write("newer.h5", "fkclone");
    for (name, words) in [
        ("cut.h5", "truncated"),
        ("empty.h5", "empty"),
        ("flipped.h5", "damaged"),
        ("c.toml", "not an HDF5 file"),
        ("foreign.h5", "not written by fkclone"),
        ("newer.h5", "newer format 3"),
    ] {
        let before = folder.read(name);
        for command in ["show", "resume", "report", "merge -o out.h5"] {
            folder.fails(&format!("{command} {name}"), 2, &[name, words]);
        }
        assert_eq!(folder.read(name), before);
    }
}
