//! Histories on two and three axes, in the file and in the report.

use crate::support::Folder;

/// Nothing moves, so every frame is the start: sites 0 and 1 of every 12 are full.
const STILL: &str = "model = { kind = 'exclusion', sites = [4, 3], right = 0, initial = '110000000000' }
observable.kind = 'occupation'
run = { k = 0.1, clones = 4, time = 2, replicas = 2, seed = 1 }
output.samples = 2";

fn page(folder: &Folder) -> String {
    folder.text("report c.h5 --force");
    String::from_utf8(folder.read("c.html")).unwrap()
}

fn attribute<'a>(page: &'a str, name: &str) -> &'a str {
    page.split_once(&format!("{name}=\"")).unwrap().1.split('"').next().unwrap()
}

#[test]
fn frames_have_x_across_y_upwards_and_slices_side_by_side() {
    let folder = Folder::with(STILL);
    folder.run("");
    let shape = folder.open("c.h5").dataset("trajectories/state").unwrap().attr("shape").unwrap();
    assert_eq!(shape.read_raw::<u64>().unwrap(), [4, 3]);
    let flat = page(&folder);
    assert_eq!(attribute(&flat, "data-cells"), "00000000ff00".repeat(2));
    assert_eq!((attribute(&flat, "data-times"), flat.matches("<script").count()), ("1 2", 1));
    drop(shape);
    folder.run("model.sites=[3,2,2]");
    assert_eq!(attribute(&page(&folder), "data-cells"), "000-000ff0-000".repeat(2));
    folder.run("model.sites=12");
    assert!(!page(&folder).contains("<script"));
}

#[test]
fn a_long_history_of_a_large_lattice_makes_a_small_page() {
    let folder = Folder::with(STILL);
    folder.run("model.sites=[130,70] output.samples=300");
    let page = page(&folder);
    assert!(page.len() < 400_000 && page.contains("the mean of 3 × 2 sites"), "{}", page.len());
    assert!(attribute(&page, "data-times").ends_with(" 2"));
}

#[test]
fn a_released_file_of_the_square_ising_model_has_frames() {
    let folder = Folder::copying("tests/fixtures/format-1/square-ising-finished.h5");
    folder.write("c.h5", folder.read("c.toml"));
    assert!(page(&folder).contains("<canvas"));
}
