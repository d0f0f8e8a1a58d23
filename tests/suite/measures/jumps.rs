use crate::support::{Folder, RING};

#[test]
fn the_jumps_lead_through_every_stored_state() {
    let steps = "model={kind='chain',probabilities=[[0.2,0.8],[0.5,0.5]]} observable.kind=activity run.time=40";
    for changes in
        ["", "run.selection=resample run.guide=auto", "model.period=2 model.right='1+sin(pi*t)' model.sites=6", steps]
    {
        let folder = Folder::with(RING);
        folder.run(&format!("output.jumps=true run.clones=60 {changes}"));
        let [tilt, line, component, time, before, after] = ["tilt", "line", "component", "time", "before", "after"]
            .map(|name| folder.dataset("c.h5", &format!("trajectories/jumps/{name}")));
        let [times, states, totals] =
            ["time", "trajectories/state", "trajectories/observable"].map(|name| folder.dataset("c.h5", name));
        let width = states.len() / totals.len();
        for (index, (states, totals)) in states.chunks(times.len() * width).zip(totals.chunks(times.len())).enumerate()
        {
            let rows: Vec<usize> =
                (0..time.len()).filter(|&row| (4.0 * tilt[row] + line[row]) as usize == index).collect();
            assert!(rows.len() > 4 && rows.is_sorted_by_key(|&row| time[row]), "{changes}");
            let mut state = states[..width].to_vec();
            for sample in 1..times.len() {
                for &row in rows.iter().filter(|&&row| times[sample - 1] < time[row] && time[row] <= times[sample]) {
                    assert_eq!(std::mem::replace(&mut state[component[row] as usize], after[row]), before[row]);
                }
                assert_eq!(state, states[sample * width..][..width], "{changes}");
            }
            // Every jump adds 1, and a hop changes two sites.
            assert_eq!(totals[times.len() - 1] * width.min(2) as f64, rows.len() as f64, "{changes}");
        }
    }
}
