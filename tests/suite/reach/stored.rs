//! The paths in a file, and their page.

use super::models::{TANDEM, asking};
use crate::support::Folder;

/// Each path as its times and its rows.
fn paths(folder: &Folder) -> Vec<(Vec<f64>, Vec<Vec<f64>>)> {
    let shape = folder.open("c.h5").dataset("paths/state").unwrap().shape();
    let (times, states) = (folder.dataset("c.h5", "paths/time"), folder.dataset("c.h5", "paths/state"));
    let path = |(times, states): (&[f64], &[f64])| {
        let points = times.iter().zip(states.chunks(shape[2])).filter(|point| !point.0.is_nan());
        points.map(|(time, row)| (*time, row.to_vec())).unzip()
    };
    times.chunks(shape[1]).zip(states.chunks(shape[1] * shape[2])).map(path).collect()
}

fn page(folder: &Folder) -> String {
    folder.text("report c.h5 --force");
    String::from_utf8(folder.read("c.html")).unwrap()
}

#[test]
fn stored_paths_go_from_the_start_to_the_set_by_the_models_own_jumps() {
    let folder = asking(TANDEM, "reach = 'A + B >= 15', before = 'A + B < 1', relative_error = 0.3");
    for method in ["tilted", "cloned"] {
        let printed = folder.changed("probability", &format!("event.method={method} output.trajectories=20"));
        let all = paths(&folder);
        assert!(all.len() == 20 && all[0] != all[1] && folder.json("show c.h5") == printed);
        for (times, rows) in all {
            assert!(times[0] == 0.0 && times.is_sorted() && rows[0] == [1.0, 0.0]);
            let (last, before) = rows.split_last().unwrap();
            assert!(last[0] + last[1] == 15.0 && before.iter().all(|row| (1.0..15.0).contains(&(row[0] + row[1]))));
            let change = |pair: &[Vec<f64>]| [pair[1][0] - pair[0][0], pair[1][1] - pair[0][1]];
            assert!(rows.windows(2).all(|pair| [[1.0, 0.0], [-1.0, 1.0], [0.0, -1.0]].contains(&change(pair))));
        }
    }
    let html = page(&folder);
    assert!(html.matches("<svg").count() == 4 && html.contains("B against A") && html.contains("A + B &lt; 1"));
}

#[test]
fn an_answer_from_the_list_keeps_the_paths_and_the_count_of_jumps() {
    let folder = asking(TANDEM, "reach = 'A + B >= 15', before = 'A + B < 1', relative_error = 1e-4");
    let answer = folder.changed("probability", "");
    assert!(answer["route"] == "exact" && answer["jumps"].as_u64() > Some(0), "{answer}");
    let ends = paths(&folder).into_iter().map(|(_, rows)| rows.last().unwrap().iter().sum::<f64>());
    assert_eq!(Vec::from_iter(ends), [15.0; 6]);
}

#[test]
fn a_long_path_is_thinned_and_keeps_its_ends() {
    let drifting = "model = { kind = 'diffusion', drift = 1, noise = 0.1, step = 1e-4 }\nrun.clones = 4";
    let folder = asking(drifting, "reach = 'x >= 1', relative_error = 0.5");
    folder.changed("probability", "");
    for (times, rows) in paths(&folder) {
        assert!(
            (1000..=2000).contains(&times.len()) && rows[0] == [0.0] && (rows[rows.len() - 1][0] - 1.0).abs() < 0.01
        );
    }
}

#[test]
fn paths_on_sites_are_drawn_as_pictures() {
    for (sites, mark) in [("9", ">\nsite\n<"), ("[3, 3]", "<canvas")] {
        let magnet = format!("model = {{ kind = 'ising', sites = {sites}, beta = 0.3, initial = [0] }}");
        let folder = asking(&magnet, "reach = 'value(0) >= 8', time = 2, relative_error = 0.3");
        folder.changed("probability", "");
        assert!(page(&folder).contains(mark), "{sites}");
    }
}

#[test]
fn the_least_action_and_sampled_paths_have_pages_too() {
    let folder = Folder::copying("configs/events/escape.toml");
    let printed = folder.changed("path", "path.points=200");
    let (times, rows) = &paths(&folder)[0];
    assert!(
        times.len() == 200 && printed["path"] == serde_json::json!(rows) && page(&folder).contains("x against time")
    );
    assert_eq!(folder.text("show c.h5 --csv").lines().count(), 201);
    let folder = Folder::with(crate::support::TWO_STATES);
    let printed = folder.changed("metropolis", "run.time=1 run.k=0.2");
    assert!(folder.dataset("c.h5", "estimate/slope") == [printed["results"][0]["slope"].as_f64().unwrap()]);
    assert_eq!(page(&folder).matches("<svg").count(), 3);
}
