use crate::support::{Folder, RING, complains, ends_with, number, project, results, sets};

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

#[test]
fn resume_goes_on_only_with_a_file_of_the_same_settings() {
    let folder = Folder::with(RING);
    folder.json("run c.toml -o whole.h5");
    ends_with(3, &mut folder.command("run c.toml --resume --max-wall 0"));
    let other = sets("model.left=0.1 run.k=[-0.05,0.4]");
    folder.fails(&format!("run c.toml --resume {other}"), 2, &["c.h5", "model.left", "run.k[1] (was 0.3, is 0.4)"]);
    folder.fails("run c.toml --resume -o c.h5 --shard 0/2", 2, &["--shard"]);
    folder.fails("converge c.toml --resume", 2, &["the command"]);
    // A default written out is no change, and nor is the interval of checkpoints.
    folder.json(&format!("run c.toml --resume {}", sets("run.burn_in=2 output.checkpoint_seconds=5")));
    folder.assert_same("whole.h5", "c.h5");
    folder.json("resume c.h5 --time 12");
    assert_eq!(folder.json("run c.toml --resume")["time"], 12.0);
    assert_eq!(folder.json("run c.toml --resume --force --set run.clones=20")["clones"], 20);
}

#[test]
fn resume_minds_named_files_and_not_what_a_run_chose() {
    let folder = Folder::with(
        "model = { kind = 'chain', rates = 'q.csv' }
observable.kind = 'activity'
run = { k = 1, clones = 8, time = 5, guide = 'none', target_error = 0.05 }",
    );
    folder.write("q.csv", "0,1\n3,0\n");
    let first = folder.json("run c.toml --resume");
    assert!(number(&first, "clones") > 8.0 || number(&first, "time") > 5.0, "{first}");
    assert_eq!(results(&folder.json("run c.toml --resume")), results(&first));
    folder.fails("run c.toml --resume --set run.clones=1e5", 2, &["run.clones"]);
    folder.write("q.csv", "0,1\n2,0\n");
    folder.fails("run c.toml --resume", 2, &["the contents of q.csv"]);
}

#[test]
fn the_array_script_requeues_resumes_and_refuses_a_changed_config() {
    let folder = Folder::with(RING);
    folder.write("srun", "#!/bin/sh\nshift\nexec \"$@\"\n");
    folder.write("scontrol", "#!/bin/sh\necho \"$@\" >>requests\n");
    let task = |flags: &str| {
        let script = project("scripts/array.sbatch");
        let mut command = folder
            .shell(&format!("chmod +x srun scontrol; PATH=$PWD:$PATH bash '{}' c.toml {flags}", script.display()));
        for (name, value) in [("JOB_ID", "55"), ("TASK_ID", "1"), ("TASK_MIN", "0"), ("TASK_MAX", "1")] {
            command.env(format!("SLURM_ARRAY_{name}"), value);
        }
        command
    };
    ends_with(0, &mut task("--max-wall 0"));
    complains(&mut task("--set run.time=20"), 2, &["c.task-1.h5", "run.time (was 10.0, is 20.0)"]);
    ends_with(0, &mut task(""));
    assert_eq!(folder.read("requests"), b"requeue 55_1\n");
    folder.json("run c.toml --shard 1/2 -o whole.h5");
    folder.assert_same("whole.h5", "c.task-1.h5");
}
