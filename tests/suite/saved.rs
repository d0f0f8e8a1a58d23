//! Tables, arrays, rewards and SBML as spreadsheets and other programs save them.

use crate::support::{Folder, number, results};

pub fn npy(dtype: &str, shape: &str, values: &[f64]) -> Vec<u8> {
    let header = format!("{{'descr': {dtype}, 'fortran_order': False, 'shape': {shape}, }}\n");
    let latin = Vec::from_iter(header.chars().map(|letter| letter as u8));
    [b"\x93NUMPY\x01\x00", &(latin.len() as u16).to_le_bytes()[..], &latin, bytemuck::cast_slice(values)].concat()
}

#[track_caller]
fn assert_series(folder: &Folder, arguments: &str, values: &[f64]) {
    let exact = (values.iter().map(|own| (0.001 * own).exp()).sum::<f64>() / values.len() as f64).ln();
    let found = &results(&folder.json(&format!("empirical {arguments} --k 0.001 --block 1")))[0];
    assert!((number(found, "scgf") - exact).abs() < 1e-12, "{arguments}: {found}");
}

fn series() -> Vec<f64> {
    (0..40).map(|row| f64::from(250 + row * row * 37 % 2000)).collect()
}

#[test]
fn thousands_and_totals_are_no_data() {
    let (folder, values) = (Folder::with(""), series());
    let grouped =
        |own: f64| if own < 1e3 { own.to_string() } else { format!("\"{},{:03}\"", (own / 1e3).floor(), own % 1e3) };
    let rows = |cell: &dyn Fn(f64) -> String| {
        String::from_iter((1..).zip(&values).map(|(row, &own)| format!("{row},{}\n", cell(own))))
    };
    let total: f64 = values.iter().sum();
    for (rows, end, note) in [
        (rows(&grouped), String::new(), "thousands"),
        (rows(&|own| own.to_string()), format!("Total,{total}\nMean:,3\n"), "line 42"),
        (rows(&|own| own.to_string()), format!(",{total}\n"), "line 42"),
    ] {
        folder.write("x", format!("claim,size\n{rows}{end}"));
        assert_series(&folder, "x --column size", &values);
        folder.fails("empirical x --column size", 0, &[note]);
    }
    folder.write("x", format!("claim,size\n{}", rows(&grouped)));
    let small = Vec::from_iter(values.iter().map(|&own| if own < 1e3 { own } else { own / 1e3 }));
    assert_series(&folder, "x --column size --decimal comma", &small);
}

#[test]
fn arrays_are_read_by_columns_through_links_and_with_latin_names() {
    let (folder, values) = (Folder::with(""), series());
    let file = hdf5::File::create(folder.path("x.h5")).unwrap();
    let table = ndarray::Array2::from_shape_fn((3, 40), |(series, row)| values[row] + series as f64 - 1.0);
    file.new_dataset_builder().with_data(&table).create("wide").unwrap();
    file.new_dataset_builder().with_data(&table.t().as_standard_layout()).create("tall").unwrap();
    file.link_soft("/tall", "alias").unwrap();
    file.link_soft("/nowhere", "broken").unwrap();
    file.close().unwrap();
    for name in ["wide", "tall", "alias", "Wide"] {
        assert_series(&folder, &format!("x.h5 --dataset {name} --column 2"), &values);
    }
    folder.fails("empirical x.h5 --dataset wide --column 2", 0, &["transpose"]);
    let pairs = Vec::from_iter(values.iter().flat_map(|&own| [0.0, own]));
    folder.write("x.npy", npy("[('Å', '<f8'), ('x', '<f8')]", "(40,)", &pairs));
    assert_series(&folder, "x.npy --column x", &values);
    let rows = String::from_iter((0..).zip(&values).map(|(step, own)| format!(" {step} {own} 1\n")));
    let opening =
        "LAMMPS (2 Aug 2023)\n# Step 1: build the box\nlattice fcc 0.8442\nprint \"Step 2\"\nStep 2\nrun 40\n";
    folder.write("log", format!("{opening} Step Temp c_heat[1]\n{rows}Loop time of 1 on 1 procs\n"));
    assert_series(&folder, "log --column Temp", &values);
}

#[test]
fn rewards_of_model_checkers_are_read_however_short_and_on_loops() {
    let storm = "ctmc\n0 1 1\n0 2 1\n1 0 1\n1 2 2\n2 0 3\n2 1 1\n";
    let mrmc = "STATES 3\nTRANSITIONS 6\n1 2 1\n1 3 1\n2 1 1\n2 3 2\n3 1 3\n3 2 1\n";
    for (chain, name, rewards, exact) in [
        (storm, "m.trans.rew", "0 1 1\n1 2 1\n2 0 1\n", 1.149293),
        (mrmc, "m.rewi", "TRANSITIONS 3\n1 2 1\n2 3 1\n3 1 1\n", 1.149293),
        ("2 3\n0 1 1 arrive\n1 0 2 serve\n1 1 1 lose\n", "m.trew", "# Transition rewards\n2 1\n1 1 1\n", 0.249439),
        ("3 3\n0 1:1\n1 2:2\n2 3:0\n", "m.trew", "3 1\n0\n1 1:2\n2\n", 0.301702),
    ] {
        let folder = Folder::with(format!(
            "model = {{ kind = 'chain', rates = 'm.tra' }}\nobservable = {{ kind = 'custom', jump = '{name}' }}\nrun = {{ k = 0.5, seed = 1 }}"
        ));
        folder.write("m.tra", chain);
        folder.write(name, rewards);
        assert!((number(&results(&folder.json("exact c.toml"))[0], "scgf") - exact).abs() < 1e-6, "{name}");
        crate::support::assert_agrees(&folder.run("run.clones=256")[0], exact, 0.03);
    }
    let folder = Folder::with(
        "model = { kind = 'chain', rates = 'm.tra' }\nobservable = { kind = 'custom', state = 'm.rew' }\nrun.k = 0.5",
    );
    folder.write("m.tra", mrmc);
    folder.write("m.rew", "2 5\n");
    let solved = |changes: &str| results(&folder.changed("exact", changes))[0]["scgf"].clone();
    assert_eq!(solved(""), solved("observable.state=[0,5,0]"));
}

fn network(root: &str, extra: &str, reversible: &str) -> Folder {
    let folder = Folder::with(
        "model = { kind = 'network', sbml = 'm.xml' }
        observable = { kind = 'custom', state = 'X' }
        run.k = 0.1
        exact.max_count = 70",
    );
    let math = |body: &str| format!("<math xmlns='http://www.w3.org/1998/Math/MathML'>{body}</math>");
    let side = |list: &str, count: u8| {
        format!("<listOf{list}><speciesReference species='X' stoichiometry='{count}'/></listOf{list}>")
    };
    let law = math(
        "<apply><times/><ci>X</ci><apply><minus/><cn>1</cn><apply><divide/><ci>X</ci><ci>K</ci></apply></apply></apply>",
    );
    folder.write(
        "m.xml",
        format!(
            "<sbml level='3' version='2' xmlns:comp='comp' {root}><model>{extra}
        <listOfCompartments><compartment id='c' size='1'/></listOfCompartments>
        <listOfSpecies><species id='X' compartment='c' initialAmount='5' hasOnlySubstanceUnits='true'/></listOfSpecies>
        <listOfParameters><parameter id='K'/></listOfParameters>
        <listOfRules><assignmentRule id='rule' variable='K'>{}</assignmentRule></listOfRules>
        <listOfReactions><reaction id='R' {reversible}>{}{}<kineticLaw>{law}</kineticLaw></reaction>
        <reaction id='in' reversible='false'>{}<kineticLaw>{}</kineticLaw></reaction></listOfReactions></model></sbml>",
            math("<cn>10</cn>"),
            side("Reactants", 1),
            side("Products", 2),
            side("Products", 1),
            math("<cn>1</cn>")
        ),
    );
    folder
}

#[test]
fn sbml_autocatalysis_is_split_and_idle_parts_do_no_harm() {
    let solved = |folder: &Folder, changes: &str| number(&results(&folder.changed("exact", changes))[0], "scgf");
    let reactions = "[{equation='X->2X',rate=1},{equation='2X->X',propensity='X^2/10'},{equation='0->X',rate=1}]";
    let plain = network("", "", "reversible='true'");
    let exact = solved(&plain, &format!("model={{kind='network',species={{X=5}},reaction={reactions}}}"));
    let idle = format!(
        "<annotation>{}</annotation><comp:listOfPorts><comp:port comp:id='p'/></comp:listOfPorts>
        <listOfConstraints><constraint/></listOfConstraints>",
        "<note says='a > b'/>".repeat(500)
    );
    for folder in [plain, network("comp:required='true'", &idle, "reversible='true'")] {
        assert!((solved(&folder, "") - exact).abs() < 1e-9);
    }
    network("", "", "").fails("exact c.toml", 2, &["`R`", "reversible=\"true\""]);
    let part = "<comp:listOfSubmodels><comp:submodel/></comp:listOfSubmodels>";
    network("comp:required='true'", part, "").fails("exact c.toml", 2, &["package comp", "<submodel>"]);
}
