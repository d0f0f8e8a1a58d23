//! A chain's matrix in every form of file.

use crate::reference::{THREE_STATES, leading, three_states};
use crate::support::{Folder, number, results};

#[test]
fn every_form_gives_the_same_chain() {
    let (folder, exact) = (Folder::with(THREE_STATES), leading(&three_states(0.7)).1);
    let plain = "0,2,0.5\n1,0,3\n1.5,0.25,0\n";
    let texts = [
        plain,
        "-2.5 2 0.5\n1 -4 3\n1.5 0.25 -1.75",
        "Rates\r\n\r\n;a;b;c\r\na;0;2;0,5\r\nb;1;0;3\r\nc;1,5;0,25;0\r\n",
        ",0,1,2\n0,0,2,0.5\n1,1,0,3\n2,1.5,0.25,0\n",
        "# rates\n0\t2.0D0\t5.0d-1\n1\t0\t3\n1.5\t0.25\t0\n",
        "From,To,Rate\n2,1,0.25\n0,1,2\n0,2,0.5\n1,0,1\n1,2,3\n2,0,1.5\n",
        "%%MatrixMarket matrix coordinate real general\n% note\n3 3 6\n1 2 2\n1 3 0.5\n2 1 1\n2 3 3\n3 1 1.5\n3 2 0.25\n",
        "%%MatrixMarket matrix array real general\n3 3\n0\n1\n1.5\n2\n0\n0.25\n0.5\n3\n0\n",
    ];
    let wide = format!("\u{feff}{plain}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    for bytes in texts.into_iter().map(Vec::from).chain([wide]) {
        folder.write("w", &bytes);
        let found = number(&results(&folder.changed("exact", "model.rates=w"))[0], "scgf");
        assert!((found - exact).abs() < 1e-9, "{}", String::from_utf8_lossy(&bytes));
    }
}

#[test]
fn a_fault_in_a_file_is_given_its_line() {
    let folder = Folder::with(THREE_STATES);
    for (text, words) in [
        ("0,2,1\n1,0\n1,1,0\n", "line 2 has 2 entries"),
        ("0,2,1\n1,0,x\n1,1,0\n", "line 2, column 3"),
        ("0,2,1\n1,0,1\n-1,1,0\n", "line 3: the entry 2 → 0"),
        ("%%MatrixMarket matrix coordinate real general\n3 3 2\n1 2 1\n", "cut short"),
        ("%%MatrixMarket matrix coordinate real general\n3 3 1\n1 4 1\n", "line 3: 4 is not an index"),
    ] {
        folder.write("w", text);
        folder.fails("exact c.toml --set model.rates=w", 2, &[words]);
    }
}

#[test]
fn a_sparse_chain_of_a_million_states_runs() {
    let folder = Folder::with(
        "model = { kind = 'chain', rates = 'w.csv', initial = 0 }\nobservable.kind = 'activity'\nrun = { k = 1, time = 5 }",
    );
    let rows: String = (0..1_000_000).map(|state| format!("{state},{},2\n", (state + 7) % 1_000_000)).collect();
    folder.write("w.csv", format!("from,to,rate\n{rows}"));
    assert!((number(&folder.run("")[0], "scgf") - 2.0 * 1f64.exp_m1()).abs() < 1e-9);
}
