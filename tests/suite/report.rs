use crate::support::{Folder, RING, ends_with, project_files, sets};

fn page(folder: &Folder) -> String {
    folder.text("report c.h5 --force");
    let page = String::from_utf8(folder.read("c.html")).unwrap();
    assert_eq!(page.matches("<script").count(), usize::from(page.contains("<canvas")), "only frames need a script");
    assert!(!page.contains("NaN") && !page.contains("src=") && !page.contains("href="));
    page
}

#[test]
fn a_page_has_each_section_that_its_file_can_fill() {
    let folder = Folder::with(RING);
    folder.run("model.sites=12 run.guide=auto run.k=[0.5,1] run.time=100");
    let full = page(&folder);
    for part in
        [">\nexact\n<", "The rate function", "end of the burn-in", "Rare trajectories", "Pair terms", "sites = 12"]
    {
        assert!(full.contains(part), "{part}");
    }
    folder.changed("converge", "run.k=0.3");
    assert!(page(&folder).contains("against 1/N"));
    ends_with(3, &mut folder.command("run c.toml --force --max-wall 0"));
    assert!(page(&folder).contains("incomplete"));
}

#[test]
fn every_kind_of_model_has_a_page() {
    for path in project_files("configs/kinds", "toml") {
        let folder = Folder::with_sizes_open(path);
        folder.run("run.clones=50 run.time=10 run.k=0.04");
        assert!(page(&folder).matches("<svg").count() >= 5);
    }
}

#[test]
fn a_users_names_stay_text() {
    let folder = Folder::with_sizes_open("configs/kinds/network.toml");
    let changes = sets("model.reaction.1.name='<script>=SUM(A1)</script>' run.clones=50 run.time=5");
    let csv = folder.text(&format!("run c.toml --csv {changes}"));
    assert!(csv.starts_with("k,scgf,stderr,ci95_low,ci95_high,bias,slope") && !csv.contains('='), "{csv}");
    assert!(page(&folder).contains("&lt;script&gt;=SUM(A1)"));
}
