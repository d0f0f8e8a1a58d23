use crate::support::{Folder, RING, ends_with, number, results, sets};

#[test]
fn shards_merge_into_the_whole_run_in_any_order() {
    for (verb, changes) in [("run", ""), ("converge", ""), ("run", "run.guide=auto run.k=[0.7,1] run.time=60")] {
        let (folder, changes) = (Folder::with(RING), sets(changes));
        folder.json(&format!("{verb} c.toml {changes}"));
        (0..4).for_each(|shard| drop(folder.json(&format!("{verb} c.toml --shard {shard}/4 {changes}"))));
        for order in [[0, 1, 2, 3], [2, 0, 3, 1]] {
            let files = order.map(|shard| format!("c.shard-{shard}-of-4.h5")).join(" ");
            folder.json(&format!("merge {files} -o all.h5 --force"));
            folder.assert_same("c.h5", "all.h5");
        }
    }
}

#[test]
fn stopped_shards_merge_into_a_file_that_resumes() {
    let folder = Folder::with(RING);
    folder.json("run c.toml");
    folder.json("run c.toml --shard 0/2 -o a.h5");
    ends_with(3, &mut folder.command("run c.toml --shard 1/2 -o b.h5 --max-wall 0"));
    assert_eq!(folder.json("merge a.h5 b.h5 -o all.h5")["complete"], false);
    folder.json("resume all.h5");
    folder.assert_same("c.h5", "all.h5");
}

#[test]
fn runs_with_different_seeds_are_pooled() {
    let folder = Folder::with(RING);
    let parts = [1, 2].map(|seed| {
        number(&results(&folder.json(&format!("run c.toml -o {seed}.h5 --set run.seed={seed}")))[0], "scgf")
    });
    let pooled = folder.json("merge 2.h5 1.h5 -o all.h5");
    assert_eq!(pooled["replicas"], 6);
    assert!((number(&results(&pooled)[0], "scgf") - 0.5 * (parts[0] + parts[1])).abs() < 1e-14);
}

#[test]
fn what_does_not_belong_together_is_refused() {
    let folder = Folder::with(RING);
    folder.json("run c.toml");
    folder.json("run c.toml -o other.h5 --set model.left=0.1 --set run.seed=2");
    folder.json("run c.toml -o part.h5 --shard 1/3");
    folder.fails("merge c.h5 other.h5 -o all.h5", 2, &["differ in the model"]);
    folder.fails("merge c.h5 part.h5 -o all.h5", 2, &["same random stream"]);
    folder.fails("merge part.h5 -o all.h5", 2, &["missing shards", "0/3, 2/3"]);
    assert!(!folder.path("all.h5").exists());
    Folder::with(RING.replace(", seed = 7", "")).fails("run c.toml --shard 0/2", 2, &["run.seed"]);
}

#[test]
fn a_slurm_array_need_not_start_at_0_or_step_by_1() {
    let folder = Folder::with(RING);
    let array = |[id, min, max, step, count]: [u32; 5]| {
        let mut command = folder.command("run c.toml --shard auto");
        for (name, value) in [("ID", id), ("MIN", min), ("MAX", max), ("STEP", step), ("COUNT", count)] {
            command.env(format!("SLURM_ARRAY_TASK_{name}"), value.to_string());
        }
        command
    };
    ends_with(0, &mut array([1, 1, 4, 1, 4]));
    ends_with(0, &mut array([14, 10, 14, 2, 3]));
    ends_with(2, &mut array([2, 1, 7, 1, 3]));
    assert_eq!(folder.names(), ["c.shard-0-of-4.h5", "c.shard-2-of-3.h5", "c.toml"]);
}
