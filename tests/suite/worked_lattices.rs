//! The systems on a torus and a graph in `configs/papers`.

use crate::support::{Folder, assert_agrees, number, results};

#[test]
fn the_worked_systems_on_a_torus_and_a_graph_agree_with_the_solver() {
    for (name, changes) in [("fa-square", "model.sites=[3,3] run.k=-0.05"), ("sis-network", "run.k=0.03")] {
        let folder = Folder::copying(format!("configs/papers/{name}.toml"));
        let exact = number(&results(&folder.changed("exact", changes))[0], "scgf");
        assert_agrees(&folder.run(&format!("{changes} run.clones=500 run.time=60"))[0], exact, 0.03);
    }
}
