use crate::support::{Folder, RING};

#[test]
fn the_page_has_a_picture_of_each_measure_and_names_stay_text() {
    let measures = "measure={profile=true,correlation=true,curvature=true,averages.Pairs='value(0)',histograms.mass={of='value(0)',from=0,to=20}}";
    let hostile = "model={kind='lattice',sites=6,initial='01',rule=[{name='<script>',from='10',to='01',rate=1}]} measure.flux=true";
    let two =
        "model.sites=6 observable=[{name='j',kind='current'},{name='a',kind='activity'}] run.k={j=[0,0.1],a=[0,0.1]}";
    for (changes, parts) in [
        (measures, &["The profile", "distance d", "S(q)", "Pairs", "probability of the bin", "The curvature"][..]),
        ("model.sites=[4,3] measure.correlation=true", &["S(q), at k = 0.3", "qx"]),
        (hostile, &["The rate factor", "&lt;script&gt;\n</text>"]),
        (&format!("{hostile} scan.model.rule.0.name=['<i>','<script>']"), &["name = &lt;script&gt;\n</text>"]),
        (two, &["Λ against both tilts", "The joint rate function", "k.a = 0.1\n</text>"]),
        (
            "scan.model.sites=[4,6] measure.profile=true",
            &["model.sites = 4\n</text>", "The profile, at model.sites = 6"],
        ),
    ] {
        let folder = Folder::with(RING);
        folder.run(&format!("run.clones=40 run.time=20 output={{trajectories=0}} {changes}"));
        folder.text("report c.h5");
        let page = String::from_utf8(folder.read("c.html")).unwrap();
        parts.iter().for_each(|part| assert!(page.contains(part), "{part}"));
        assert!(!page.contains("<script") && !page.contains("<i>") && !page.contains("NaN"), "{changes}");
    }
}
