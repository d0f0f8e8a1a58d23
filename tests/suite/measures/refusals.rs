use crate::support::Folder;

#[test]
fn each_fault_is_refused_with_its_line_before_anything_runs() {
    let open = "model = { kind = 'exclusion', sites = 4, boundary = 'open' }\nobservable.kind = 'activity'\nrun.k = 1";
    let diffusion =
        "model = { kind = 'diffusion', drift = '-x', noise = 1, step = 0.1 }\nobservable.kind = 'current'\nrun.k = 1";
    let ring = "model = { kind = 'exclusion', sites = 400 }\nobservable.kind = 'activity'\nrun = { k = 1, time = 1e6 }";
    let two = "model = { kind = 'exclusion', sites = 4 }\nobservable = [{ name = 'a', kind = 'activity' }, { name = 'j', kind = 'current' }]\n";
    let bare = "model = { kind = 'exclusion', sites = 4 }\nrun.k = 1\n";
    for (start, line, words) in [
        (open, "measure.correlation = true", "open axis"),
        (diffusion, "measure.correlation = true", "ring or a torus"),
        (diffusion, "measure.flux = true", "no rules"),
        (open, "measure.profil = true", "did you mean `profile`"),
        (diffusion, "measure.averages.a = 'y'", "measure.averages.a: unknown name `y`"),
        (diffusion, "measure.averages.'<b>' = 'x'", "choose a name"),
        (diffusion, "measure.histograms.h = { of = 'x', bins = 5 }", "h.from: is missing"),
        (diffusion, "measure.histograms.h = { of = 'x', from = 1, to = 1 }", "above `from`"),
        (diffusion, "measure.lag = -1", "above 0"),
        (diffusion, "output.jumps = true", "no jumps"),
        (ring, "output.jumps = true", "past the limit of 20,000,000"),
        (open, "scan.'model.site' = [4, 6]", "did you mean `sites`"),
        (open, "scan.model.sites = [4, 0]", "at least 1"),
        (open, "scan.model.parameters.c = [1]", "no `parameters`"),
        (open, "scan.run.k = [1, 2]", "in [run] itself"),
        (open, "scan.model.sites = 4", "expected a list"),
        (
            open,
            "scan = { model.sites = [4], run.time = [1, 2], together = ['model.sites', 'run.time'] }",
            "goes together",
        ),
        (two, "run.k = { b = 1 }", "no observable has this name"),
        (bare, "observable = [{ kind = 'activity' }]", "name: is missing"),
        (
            bare,
            "observable = [{ name = 'a', kind = 'activity' }, { name = 'b', kind = 'energy' }]",
            "observable[1].kind",
        ),
    ] {
        let folder = Folder::with(format!("{start}\n{line}"));
        folder.fails("run c.toml", 2, &["c.toml:4:", words]);
        assert_eq!(folder.names(), ["c.toml"]);
    }
}
