//! A measured series in every form of file.

use crate::npy;
use crate::support::{Folder, ends_with, number, project, results};

/// Eighths, which every type of number holds exactly. The files in `tests/fixtures/data` hold the same.
fn values() -> Vec<f64> {
    (0..120).map(|step| f64::from(step * 7 % 13 - 6) / 8.0).collect()
}

/// A line for each of the values at `steps`.
fn rows(steps: std::ops::Range<usize>, line: impl Fn(usize, f64) -> String) -> String {
    let values = values();
    steps.map(|step| line(step, values[step]) + "\n").collect()
}

/// Checks that `c.toml` is read as `expected`, and returns the notes.
#[track_caller]
fn reads(folder: &Folder, flags: &str, expected: &[f64]) -> String {
    let output = ends_with(0, &mut folder.command(&format!("empirical c.toml --k 0.5 --block 1 --json {flags}")));
    let found = number(&results(&serde_json::from_slice(&output.stdout).unwrap())[0], "scgf");
    let exact = (expected.iter().map(|value| (0.5 * value).exp()).sum::<f64>() / expected.len() as f64).ln();
    let start: String = String::from_utf8_lossy(&folder.read("c.toml")).chars().take(200).collect();
    assert!((found - exact).abs() < 1e-12, "{found} is not {exact}:\n{start}");
    String::from_utf8(output.stderr).unwrap()
}

#[test]
fn columns_are_found_by_the_names_that_programs_give_them() {
    let blanks = rows(0..120, |step, x| format!(" {step} {x:.4} 9.5"));
    for text in [
        format!("#! FIELDS time dist angle\n#! SET min_angle -pi\n{blanks}"),
        format!("# made by gmx\n@ title \"a b\"\n@ s0 legend \"Dist (nm)\"\n@ s1 legend \"An angle\"\n{blanks}&\n"),
        format!("# step dist angle\n# ---------\n{blanks}"),
        format!(
            "LAMMPS (2 Aug 2023)\nbox 0 0 0 9 9 9\n Step Dist Angle\n{blanks}Loop time of 1.5 on 4 procs\nPair 1 2 3\n"
        ),
        format!("# step dist\n{}", rows(0..120, |step, x| format!("{step},{x}"))),
        format!("\"dist\" \"angle\"\n{}", rows(0..120, |step, x| format!("\"{step}\" {x} 9.5"))),
        format!("step,dist\n-,(nm)\n{}", rows(0..120, |step, x| format!("{step},{x}"))),
        format!("note,dist\n{}", rows(0..120, |_, x| format!("\"a \"\"b\"\",\n# c\n\n1,2\",{x}"))),
    ] {
        reads(&Folder::with(text), "--column dist", &values());
    }
}

#[test]
fn the_index_and_the_header_of_pandas_are_no_data() {
    let indexed = rows(0..120, |step, x| format!("{step},{x:?}"));
    for text in
        [format!(",0\n{indexed}"), format!(",x\n{indexed}"), format!("0\n{}", rows(0..120, |_, x| format!("{x:?}")))]
    {
        reads(&Folder::with(text), "", &values());
    }
    for gap in ["\"\"", "#DIV/0!"] {
        Folder::with(format!("x\n1.5\n{gap}\n2.5\n")).fails("empirical c.toml", 2, &["line 3, column 1"]);
    }
}

#[test]
fn a_last_line_that_was_cut_is_no_datum() {
    let whole = rows(0..120, |step, x| format!("{step} {x:.6e} {x:.6e}"));
    for tail in ["120", "120 1.5", "120 1.500000e-1 1.52", "120 1.500000e-1 1.520000e", "120 1.500000e-1 -"] {
        let notes = reads(&Folder::with(format!("{whole}{tail}")), "--column 3", &values());
        assert!(notes.contains("line 121, the last line, is cut short"), "{notes}");
    }
    assert!(!reads(&Folder::with(whole.trim_end()), "--column 3", &values()).contains("last line"));
    reads(&Folder::with(rows(0..120, |_, x| format!("{x}")) + "2"), "", &[values(), vec![2.0]].concat());
}

#[test]
fn columns_are_followed_through_a_restart() {
    for (mark, separator) in [("# ", " "), ("#! FIELDS ", " "), ("", " "), ("", ",")] {
        for at in [10, 110] {
            let before = format!("{mark}step dist angle\n{}", rows(0..at, |step, x| format!("{step} {x} 9.5")));
            let after = rows(at..120, |step, x| format!("{step} 9.5 7.5 {x}"));
            let file = |names: &str| format!("{before}{mark}{names}\n{after}").replace(' ', separator);
            for column in ["--column dist", "--column 2"] {
                let notes = reads(&Folder::with(file("step angle bias dist")), column, &values());
                assert!(notes.contains(&format!("line {} is a header", at + 2)), "{notes}");
            }
            let words = [&format!("line {} is a new header with no column `dist`", at + 2)[..]];
            Folder::with(file("step angle bias work")).fails("empirical c.toml --column dist", 2, &words);
        }
    }
    let part = |steps| rows(steps, |step, x| format!("{step} {x}"));
    let remarked = format!("# step dist\n{}# dist recalibrated\n{}", part(0..50), part(50..120));
    reads(&Folder::with(remarked), "--column dist", &values());
}

#[test]
fn arrays_of_numpy_are_read_in_any_type_and_order() {
    let (x, other) = (values(), [9.5; 120]);
    let paired: Vec<f64> = x.iter().flat_map(|&x| [9.5, x]).collect();
    let fixture = |name: &str| std::fs::read(project("tests/fixtures/data").join(name)).unwrap();
    for (bytes, flags) in [
        (npy::doubles(false, "(120,)", &x), ""),
        (npy::doubles(false, "(1, 120)", &x), ""),
        (npy::doubles(false, "(120, 2)", &paired), "--column 2"),
        (npy::doubles(true, "(120, 2)", &[&other[..], &x].concat()), "--column 2"),
        (npy::array(">f4", false, "(120,)", x.iter().flat_map(|&x| (x as f32).to_be_bytes())), ""),
        (fixture("half.npy"), ""),
        (fixture("fields.npy"), "--column x"),
    ] {
        reads(&Folder::with(bytes), flags, &x);
    }
    let whole: Vec<f64> = x.iter().map(|x| 8.0 * x).collect();
    let shorts = whole.iter().flat_map(|&x| (x as i16).to_be_bytes());
    reads(&Folder::with(npy::array(">i2", false, "(120,)", shorts)), "", &whole);
    for (bytes, words) in [
        (npy::doubles(false, "(121,)", &x), "cut short"),
        (npy::doubles(false, "(2,)", &[1.0, f64::NAN]), "NaN at index 1"),
        (npy::doubles(false, "(2, 2, 30)", &x), "shape [2, 2, 30]"),
        (npy::array("<c16", false, "(1,)", [0; 16]), "not that of real numbers"),
        (b"PK\x03\x04\x14\0".to_vec(), ".npz"),
        (b"CDF\x01\0\0\0\0".to_vec(), "nccopy"),
    ] {
        Folder::with(bytes).fails("empirical c.toml", 2, &[words]);
    }
}

type Attribute = (&'static str, &'static [f64]);

fn hdf5_with<T: hdf5::H5Type>(stored: &[T], attributes: &[Attribute]) -> Folder {
    let folder = Folder::with("");
    let file = hdf5::File::create(folder.path("c.toml")).unwrap();
    let dataset = file.new_dataset_builder().with_data(stored).create("x").unwrap();
    for &(name, values) in attributes {
        dataset.new_attr_builder().with_data(values).create(name).unwrap();
    }
    folder
}

#[test]
fn packed_numbers_are_unpacked() {
    let packing: [Attribute; 3] = [("scale_factor", &[0.125]), ("add_offset", &[-16.0]), ("_Unsigned", &[1.0])];
    let packed: Vec<i16> = values().iter().map(|x| (8.0 * (x + 16.0)) as i16).collect();
    reads(&hdf5_with(&packed, &packing[..2]), "", &values());
    reads(&hdf5_with(&packed.iter().map(|&own| own as i8).collect::<Vec<_>>(), &packing), "", &values());
    let notes = reads(&Folder::copying("tests/fixtures/data/packed.nc"), "--dataset x", &values());
    assert!(notes.contains("the last 5 values"), "{notes}");
}

#[test]
fn a_missing_value_is_never_averaged() {
    let cases: [(f32, Attribute, &str); 5] = [
        (-999.9, ("_FillValue", &[-999.9]), "_FillValue"),
        (-2.0, ("missing_value", &[-1.0, -2.0]), "missing_value"),
        (7.0, ("valid_range", &[-5.0, 5.0]), "valid_range"),
        (-7.0, ("valid_min", &[-5.0]), "valid_min"),
        (9.969_21e36, ("unrelated", &[0.0]), "default _FillValue"),
    ];
    for (mark, attribute, words) in cases {
        let mut stored: Vec<f32> = values().iter().map(|&x| x as f32).chain([mark]).collect();
        assert!(reads(&hdf5_with(&stored, &[attribute]), "", &values()).contains(words));
        stored[40] = mark;
        hdf5_with(&stored, &[attribute]).fails("empirical c.toml", 2, &["index 40", words]);
    }
}

#[test]
fn a_filter_that_is_not_installed_is_named() {
    let folder = Folder::copying("tests/fixtures/data/lzf.h5");
    let mut command = folder.command("empirical c.toml");
    crate::support::complains(command.env("HDF5_PLUGIN_PRELOAD", "::"), 2, &["lzf", "gzip"]);
}
