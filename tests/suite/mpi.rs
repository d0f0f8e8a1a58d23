//! Two and three ranks on this machine, against a single process.

use crate::support::{Folder, RING, complains, ends_with, sets};
use std::process::Command;

const LARGE: &str = "run.selection=resample run.clones=5000";

fn on_ranks(folder: &Folder, ranks: usize, line: &str) -> Command {
    let mut command =
        folder.shell(&format!("mpirun --oversubscribe --bind-to none -n {ranks} fkclone {line} --threads 1"));
    command.envs([("OMPI_ALLOW_RUN_AS_ROOT", "1"), ("OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "1")]);
    // Shared memory alone, by copying, which works in any container; and no spinning on cores that ranks share.
    command.envs([
        ("OMPI_MCA_btl_vader_single_copy_mechanism", "none"),
        ("OMPI_MCA_btl", "^tcp"),
        ("OMPI_MCA_mpi_yield_when_idle", "1"),
    ]);
    command
}

#[test]
fn ranks_give_the_bits_of_one_process() {
    // So good a guide would leave the weights too even to move any clone.
    let guided = format!("{LARGE} run.guide=auto run.k=1 run.replicas=2 run.resample_below=1");
    let measured = format!("{LARGE} model.sites=6 run.time=4 measure={{profile=true}} measure.flux=true");
    let scan = "scan.model.sites=[6,8]";
    for (changes, flag) in [("", ""), (scan, ""), (LARGE, "--spread"), (&guided, "--spread"), (&measured, "--spread")] {
        let (folder, changes) = (Folder::with(RING), sets(changes));
        folder.json(&format!("run c.toml {changes}"));
        for ranks in [2, 3] {
            let output =
                ends_with(0, &mut on_ranks(&folder, ranks, &format!("run c.toml -o {ranks}.h5 {flag} {changes}")));
            folder.assert_same("c.h5", &format!("{ranks}.h5"));
            let moved_none = String::from_utf8_lossy(&output.stderr).contains(" 0 B of clones moved");
            assert_eq!(moved_none, flag.is_empty());
        }
    }
}

#[test]
fn a_spread_population_resumes_on_any_number_of_ranks() {
    let (folder, changes) = (Folder::with(RING), sets(&format!("{LARGE} run.k=0.3 run.replicas=1 run.time=40")));
    folder.json(&format!("run c.toml -o whole.h5 {changes}"));
    ends_with(3, &mut on_ranks(&folder, 3, &format!("run c.toml --max-wall 0 {changes}")));
    ends_with(3, &mut folder.command("resume c.h5 --max-wall 0"));
    ends_with(3, &mut on_ranks(&folder, 2, "resume c.h5 --max-wall 0"));
    ends_with(0, &mut on_ranks(&folder, 3, "resume c.h5"));
    folder.assert_same("whole.h5", "c.h5");
}

#[test]
fn a_fault_on_one_rank_ends_them_all() {
    let folder = Folder::with(RING);
    folder.write("c.h5", "precious");
    complains(&mut on_ranks(&folder, 2, "run c.toml"), 2, &["exists"]);
}

#[test]
fn ranks_with_different_configs_are_refused_and_tasks_may_take_shards() {
    let folder = Folder::with(RING);
    folder.write("other.toml", RING.replace("sites = 20", "sites = 22"));
    let mut mixed = on_ranks(&folder, 1, "run c.toml --threads 1 : -n 1 fkclone run other.toml -o c.h5");
    complains(&mut mixed, 2, &["rank 1 has another config"]);
    // As under `srun --mpi=pmi2`.
    ends_with(0, folder.command("run c.toml --shard 1/2").envs([("PMI_SIZE", "2"), ("PMI_RANK", "1")]));
}
