use crate::support::{Folder, ends_with, number, results, sets};

const SCAN: &str = "[model]
kind = 'exclusion'
[observable]
kind = 'current'
[measure]
profile = true
[scan]
'model.sites' = [4, 6]
model.left = { from = 0, to = 0.5, points = 2 }
[run]
k = [0.1, 0.5]
clones = 64
time = 20
replicas = 3
seed = 5";

#[test]
fn each_point_is_the_run_that_its_values_give() {
    let folder = Folder::with(SCAN);
    folder.write(
        "one.toml",
        SCAN.lines().filter(|line| !line.contains("scan") && !line.contains("model.")).collect::<Vec<_>>().join("\n"),
    );
    for verb in ["exact", "run"] {
        let all = results(&folder.changed(verb, ""));
        assert_eq!(results(&folder.json("show c.h5")), all);
        assert_eq!(all.len(), 8);
        for (pair, (sites, left)) in all.chunks(2).zip([(4, 0.0), (4, 0.5), (6, 0.0), (6, 0.5)]) {
            let changes = sets(&format!("model.sites={sites} model.left={left}"));
            for (mut found, alone) in
                pair.iter().cloned().zip(results(&folder.json(&format!("{verb} one.toml --force {changes}"))))
            {
                let scan = found.as_object_mut().unwrap().shift_remove("scan").unwrap();
                assert_eq!((number(&scan, "model.sites"), number(&scan, "model.left")), (f64::from(sites), left));
                assert_eq!(found, alone);
            }
        }
    }
    assert_eq!(folder.dataset("c.h5", "scan/model.sites"), [4.0, 4.0, 4.0, 4.0, 6.0, 6.0, 6.0, 6.0]);
    assert_eq!(folder.dataset("c.h5", "points/3/history/scgf"), folder.dataset("one.h5", "history/scgf"));
    assert_eq!(folder.dataset("c.h5", "measure/profile/mean").iter().filter(|own| own.is_nan()).count(), 8);
}

#[test]
fn keys_go_together_and_the_library_scans_too() {
    let text = SCAN.replace("[run]", "together = ['model.sites', 'model.left']\n[run]");
    let found = fkclone::run(&fkclone::Config::from_toml(&text).unwrap()).unwrap().results;
    let sizes: Vec<_> = found
        .iter()
        .map(|own| (own.measures["profile"].mean.as_slice().len(), own.scan["model.left"].as_f64().unwrap()))
        .collect();
    assert_eq!(sizes, [(4, 0.0), (4, 0.0), (6, 0.5), (6, 0.5)]);
}

#[test]
fn a_scan_shards_stops_and_extends_like_any_run() {
    let (folder, guided) = (Folder::with(SCAN), sets("run.guide=auto run.burn_in=4"));
    folder.json(&format!("run c.toml -o whole.h5 --threads 3 {guided}"));
    // There are more shards than one point has jobs.
    for shard in 0..7 {
        assert!(number(&folder.json(&format!("run c.toml --shard {shard}/7 -o {shard}.h5 {guided}")), "jumps") > 0.0);
    }
    folder.fails("merge 0.h5 1.h5 2.h5 3.h5 4.h5 5.h5 -o merged.h5", 2, &["missing shards", "6/7"]);
    folder.json("merge 6.h5 0.h5 1.h5 2.h5 3.h5 4.h5 5.h5 -o merged.h5");
    folder.assert_same("whole.h5", "merged.h5");

    ends_with(3, &mut folder.command(&format!("run c.toml --max-wall 0 {guided}")));
    folder.fails(
        &format!("run c.toml --resume {guided} --set scan.model.sites=[4,8]"),
        2,
        &["other settings", "sites"],
    );
    folder.json(&format!("run c.toml --resume --set output.checkpoint_seconds=0.01 {guided}"));
    folder.assert_same("whole.h5", "c.h5");

    folder.json("run c.toml -o long.h5 --set run.burn_in=4 --set output.checkpoint_seconds=0.02");
    ends_with(
        3,
        &mut folder.command(&format!(
            "run c.toml --force --max-wall 0 {}",
            sets("run.burn_in=4 run.time=10 output.samples=100")
        )),
    );
    ends_with(3, &mut folder.command("resume c.h5 --max-wall 0"));
    folder.json("resume c.h5");
    folder.json("resume c.h5 --time 20");
    folder.assert_same("long.h5", "c.h5");
}

#[test]
fn scanned_text_stays_text_in_a_spreadsheet() {
    let csv = Folder::with(SCAN)
        .text(&format!("exact c.toml --csv {}", sets("scan={model.sites=[4],model.left=['+1','min(1,2)']}")));
    assert!(csv.contains(",'+1,") && csv.contains(",\"min(1,2)\","), "{csv}");
}
