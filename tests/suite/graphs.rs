//! Graphs and fields as other programs save them. Each must give what the same bonds give when a config lists them.

use crate::support::{Folder, ends_with, number, results, sets};

const BONDS: [(usize, usize, f64); 5] = [(0, 1, 1.0), (1, 2, 0.5), (2, 0, 2.0), (2, 3, 1.5), (3, 4, 0.25)];
const NAMES: [&str; 5] = ["ash", "birch", "cedar", "elm", "fir"];
/// By a dense eigenvalue solver, without and with the weights.
const PLAIN: f64 = 0.286991;
const WEIGHTED: f64 = 0.279859;

fn epidemic() -> Folder {
    Folder::with(
        "model = { kind = 'contact', graph = 'g', infection = 1.5, field = 0.1 }
        observable.kind = 'occupation'
        run.k = 0.1",
    )
}

#[track_caller]
fn assert_reads(text: impl AsRef<[u8]>, changes: &str, scgf: f64, note: &str) {
    let (folder, shown) = (epidemic(), String::from_utf8_lossy(text.as_ref()).into_owned());
    folder.write("g", text);
    let output = ends_with(0, &mut folder.command(&format!("exact c.toml --json {}", sets(changes))));
    let (printed, said) = (serde_json::from_slice(&output.stdout).unwrap(), String::from_utf8(output.stderr).unwrap());
    assert!((number(&results(&printed)[0], "scgf") - scgf).abs() < 1e-6 && said.contains(note), "{shown}\n{said}");
}

fn lines(line: impl Fn(usize, usize, f64) -> String) -> String {
    BONDS.iter().map(|&(a, b, weight)| line(a, b, weight) + "\n").collect()
}

fn numbered(line: impl Fn(usize, usize, usize) -> String) -> String {
    (0..).zip(BONDS).map(|(row, (a, b, _))| line(row, a, b) + "\n").collect()
}

fn matrix(separator: &str, label: impl Fn(usize) -> String) -> String {
    let weight = |row, column| BONDS.iter().find(|own| [(row, column), (column, row)].contains(&(own.0, own.1)));
    let cells = |row| Vec::from_iter((0..5).map(|column| weight(row, column).map_or(0.0, |own| own.2).to_string()));
    (0..5).map(|row| label(row) + &cells(row).join(separator) + "\n").collect()
}

#[test]
fn what_is_no_bond_and_no_weight_is_left_out_with_a_note() {
    let bare = lines(|a, b, _| format!("{a} {b}"));
    let large = |node: usize| 1_234_567_890_123_456_789 + 7 * node as u64;
    for (text, note) in [
        (lines(|a, b, _| format!("{},{}", 3 * a, 3 * b)), "gaps"),
        (lines(|a, b, _| format!("{}\t{}", large(a), large(b))), "read 5 nodes and 5 bonds"),
        (bare.clone() + "3 3\n", "to itself"),
        (lines(|a, b, _| format!("(0, {a}) (0, {b}) {{}}")), "5 nodes"),
        (bare.clone() + "1 0\n2 3\n", "2 bonds repeated"),
        (
            format!("# Undirected graph\n# FromNodeId\tToNodeId\n{}", lines(|a, b, _| format!("{a}\t{b}\n{b}\t{a}"))),
            "repeated",
        ),
        (
            format!("node_a,node_b,timestamp\n{}", numbered(|row, a, b| format!("{a},{b},{}", 20 * row))),
            "`timestamp` is not read",
        ),
        (numbered(|row, a, b| format!("{a} {b} {}", 1_600_000_000 + row)), "`timestamp` is not read"),
        (numbered(|row, a, b| format!("{} {a} {b}", 1_600_000_000 + row)), "`timestamp` is not read"),
        (format!("id,one,other\n{}", numbered(|row, a, b| format!("{row},{a},{b}"))), "5 bonds"),
        (format!(",0,1\n{}", numbered(|row, a, b| format!("{row},{a},{b}"))), "5 bonds"),
        (
            format!("\"V1\" \"V2\"\n{}", numbered(|row, a, b| format!("\"{}\" {} {}", row + 1, a + 1, b + 1))),
            "count from 1",
        ),
        (format!("person,friend\n{}", lines(|a, b, _| format!("{} tree,{} tree", NAMES[a], NAMES[b]))), "header"),
        (lines(|a, b, _| format!("{} {} {{}}", NAMES[a], NAMES[b])), "5 nodes"),
        (
            format!("from,to,weight\n,,-\n{}Total,,5\n", lines(|a, b, _| format!("{},{},1", NAMES[a], NAMES[b]))),
            "5 nodes",
        ),
        ("%%MatrixMarket matrix coordinate pattern symmetric\n5 5 5\n2 1\n3 2\n3 1\n4 3\n5 4\n".into(), "adjacency"),
    ] {
        assert_reads(text, "", PLAIN, note);
    }
    assert_reads(lines(|a, b, weight| format!("{a} {b} {weight}")), "model.weight=none", PLAIN, "");
}

#[test]
fn weights_are_found_in_every_format() {
    let nodes = |line: fn(usize) -> String| String::from_iter((0..5).map(line));
    let graphml = format!(
        "<graphml xmlns='http://graphml.graphdrawing.org/xmlns'><key id='d' for='edge' attr.name='weight'/>
        <graph edgedefault='undirected'>{}{}</graph></graphml>",
        nodes(|node| format!("<node id='n{node}'/>")),
        lines(|a, b, weight| format!("<edge source='n{a}' target='n{b}'><data key='d'>{weight}</data></edge>"))
    );
    let gml = format!(
        "Creator \"a tool\"\ngraph\n[\n{}{}]",
        nodes(|node| format!("node [ id {node} label \"{} [{node}]\" graphics [ id 7 ] ]\n", NAMES[node])),
        lines(|a, b, weight| format!("edge [ source {a} target {b} value {weight} ]"))
    );
    for (text, note) in [
        (graphml, "weighted by `weight`"),
        (gml, "weighted by `value`"),
        (format!("0,1,2\n{}", lines(|a, b, weight| format!("{a},{b},{weight:?}"))), "line 1 is taken for a header"),
        (lines(|a, b, weight| format!("{a} {b} {{'contact_rate': {weight}}}")), "`contact_rate` is taken"),
        (
            format!("source,target,weight\n{}", lines(|a, b, weight| format!("{},{},{weight}", NAMES[a], NAMES[b]))),
            "5 nodes",
        ),
        (
            lines(|a, b, weight| format!("{a} {b} {weight} # strong")).replace("0 1 1 #", "0 1 #"),
            "line 1 has no weight",
        ),
        (
            format!("% sym positive\n{}", lines(|a, b, weight| format!("{} {} {weight} 1600000000", a + 1, b + 1))),
            "column 3",
        ),
        (matrix(" ", |_| String::new()), "adjacency"),
        (format!(",{}\n{}", NAMES.join(","), matrix(",", |row| format!("{},", NAMES[row]))), "adjacency"),
    ] {
        assert_reads(text, "", WEIGHTED, note);
    }
    let lengths = format!("from,to,length\n{}", lines(|a, b, weight| format!("{a},{b},{weight}")));
    assert_reads(&lengths, "", PLAIN, "give weight = \"length\"");
    assert_reads(&lengths, "model.weight=Length", WEIGHTED, "weighted by `length`");
    let folder = epidemic();
    folder.write("g", lengths);
    folder.fails("exact c.toml --set model.weight=lenght", 2, &["model.weight", "did you mean `length`"]);
}

#[test]
fn directed_and_bipartite_files_are_read_as_they_say() {
    let one_way = "1 2\n2 3\n3 1\n3 4\n4 5\n2 1\n4 3\n";
    assert_reads(format!("% asym unweighted\n% 7 5 5\n{one_way}"), "", 0.209954, "7 directed bonds");
    assert_reads(one_way, "model.directed=true", 0.209954, "7 directed bonds");
    assert_reads(format!("% asym\n{one_way}"), "model.directed=false", PLAIN, "5 bonds");
    assert_reads("% bip unweighted\n% 5 3 3\n1 2\n1 3\n2 1\n2 3\n3 1\n", "", 0.301907, "6 nodes");
    assert_reads("0 3\n3 1\n1 2\n2 5\n5 4\n4 0\n1 5\n3 0\n5 2\n0 4\n", "", 0.3996, "repeated");
    assert_reads("0 1\n1 2\n2 3\n3 0 2 # strong\n0 2\n", "", 0.282367, "weight");
}

#[test]
fn a_sites_neighbours_are_those_whose_bonds_lead_to_it() {
    let rules = "[{from='0',to='1',rate='0.1+1.5*neighbours(0)'},{from='1',to='0',rate=1}]";
    let model = format!("model={{kind='lattice',graph='g',directed=true,initial='1',rule={rules}}}");
    let folder = epidemic();
    folder.write("g", "1 2\n2 3\n3 1\n3 4\n4 5\n2 1\n4 3\n");
    assert!((number(&results(&folder.changed("exact", &model))[0], "scgf") - 0.209954).abs() < 1e-6);
    let found = &folder.run(&format!("{model} run.target_error=1e-3 run.seed=1"))[0];
    assert!((number(found, "scgf") - 0.209954).abs() < 1e-6, "{found}");
}

#[test]
fn names_label_the_results_and_a_plain_list_keeps_its_meaning() {
    let folder = epidemic();
    folder.write("g", lines(|a, b, _| format!("{} {}", NAMES[a], NAMES[b])));
    assert_eq!(
        folder.run("measure.profile=true run.time=20 run.clones=50")[0]["measures"]["profile"]["names"],
        serde_json::json!(NAMES)
    );
    let solved = |changes: &str| number(&results(&folder.changed("exact", changes))[0], "scgf");
    folder.write("g", "0 1\n1 0\n1 3\n3 1\n");
    assert_eq!(solved("model.sites=4"), solved("model.graph=[[0,1,2],[1,3,2]]"));
}

#[test]
fn a_field_on_two_axes_reads_with_or_without_labels() {
    let folder = Folder::with(
        "model = { kind = 'lattice', sites = [3, 2], boundary = 'open', initial = [0], fields.h = 'h', rule = [
            { from = '0', to = '1', rate = 'exp(h(0)) * (1 + i)' }, { from = '1', to = '0', rate = '1 + neighbours(0)' }] }
        observable.kind = 'occupation'
        run.k = 0.1",
    );
    let array = crate::saved::npy("'<f8'", "(2, 3)", &[0.25, -1.5, 0.5, 1.25, -0.75, 2.5]);
    let texts = [
        "0.25 -1.5 0.5\n1.25 -0.75 2.5\n",
        ",0,1,2\n0,0.25,-1.5,0.5\n1,1.25,-0.75,2.5\n",
        "0,1,2\n0.25,-1.5,0.5\n1.25,-0.75,2.5\n",
        "y,x,h\n1,0,1.25\n0,0,0.25\n0,1,-1.5\n1,1,-0.75\n0,2,0.5\n1,2,2.5\n",
        "x,y,g,H,remark\n0,1,9,1.25,a\n0,0,9,0.25,b\n1,0,9,-1.5,c\n1,1,9,-0.75,d\n2,0,9,0.5,e\n2,1,9,2.5,f\n",
        ",x,y,z,value\n0,0,1,0,1.25\n1,0,0,0,0.25\n2,1,0,0,-1.5\n3,1,1,0,-0.75\n4,2,0,0,0.5\n5,2,1,0,2.5\n",
    ];
    for bytes in texts.map(str::as_bytes).into_iter().chain([&array[..]]) {
        folder.write("h", bytes);
        assert!((number(&results(&folder.json("exact c.toml"))[0], "scgf") - 0.357301).abs() < 1e-6);
    }
    folder.write("h", "1 2\n3 4\n5 6\n");
    folder.fails("exact c.toml", 2, &["a row runs along x"]);
    folder.write("h", "x,y,h\n0,0,1\n1,0,n/a\n2,0,3\n0,1,4\n1,1,5\n2,1,6\n");
    folder.fails("exact c.toml", 2, &["line 3", "n/a"]);
}
