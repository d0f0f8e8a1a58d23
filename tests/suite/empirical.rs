use crate::support::{Folder, codes, number, results};
use rand::{Rng, SeedableRng};

/// xₙ = `memory`·xₙ₋₁ + a standard normal draw, for which Λ = k²/(2(1 − memory)²).
fn series(rows: usize, memory: f64, seed: u64) -> Vec<f64> {
    let (mut random, mut x) = (rand_pcg::Pcg64::seed_from_u64(seed), 0.0);
    let next = |_| {
        x = memory * x + random.sample::<f64, _>(rand_distr::StandardNormal);
        (x * 1e4).round() / 1e4
    };
    (0..rows).map(next).collect()
}

fn table(values: &[f64]) -> String {
    values
        .iter()
        .enumerate()
        .fold("step,Fluß\n".to_string(), |text, (step, value)| text + &format!("{step},{value:.4}\n"))
}

#[test]
fn a_correlated_series_gives_its_closed_form_and_its_limits() {
    let folder = Folder::with(table(&series(400_000, 0.5, 1)));
    let printed = folder.json("empirical c.toml --column 2 --k -0.05,0.05,2");
    assert!(number(&printed, "block") >= 20.0);
    let found = results(&printed);
    for near in &found[..2] {
        assert!(
            (number(near, "scgf") - 0.005).abs() < 3.0 * number(near, "stderr") + 2e-4 && codes(near).is_empty(),
            "{near}"
        );
        assert!((number(near, "slope").abs() - 0.2).abs() < 0.02);
    }
    assert_eq!(codes(&found[2]), ["few-blocks"]);
    assert_eq!(codes(&results(&folder.json("empirical c.toml --column 2 --k 0.05 --block 2"))[0]), ["short-blocks"]);
}

#[test]
fn intervals_cover_at_their_stated_rate() {
    let covers = |seed: &u64| {
        let found = &results(
            &Folder::with(table(&series(2000, 0.0, *seed))).json("empirical c.toml --column 2 --k 0.3 --block 2"),
        )[0];
        found["ci95"][0].as_f64().unwrap() <= 0.045 && 0.045 <= found["ci95"][1].as_f64().unwrap()
    };
    let count = (0..200).filter(covers).count();
    println!("{count} of 200");
    assert!((182..=197).contains(&count), "{count}");
}

#[test]
fn files_as_people_save_them_read_like_the_clean_one() {
    let values = series(300, 0.0, 1);
    let clean = table(&values);
    let estimate =
        |folder: &Folder, source: &str| results(&folder.json(&format!("empirical {source} --block 2 --k 0.3")));
    let expected = estimate(&Folder::with(&clean), "c.toml --column Fluß");
    let fortran: String = values.iter().map(|value| format!(" 1  {value:e}\n").replace('e', "D")).collect();
    let texts = [
        format!("\u{feff}{}", clean.replace('\n', "\r\n")),
        clean.replace('\n', "\r"),
        clean.replace(',', ";").replace('.', ","),
        clean.replace(',', "\t"),
        clean.replace(',', "   "),
        format!("Run 12 of 3 May\n\n{clean}"),
        clean.replace("\n7,", "\n# recalibrated\n\n,\n7,"),
        clean.replace("Fluß", "\"FLUß\""),
        format!("# step Fluß\n{fortran}"),
    ];
    let encoded = [
        clean.chars().map(|c| c as u8).collect(),
        format!("\u{feff}{clean}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
    ];
    for (index, bytes) in texts.into_iter().map(String::into_bytes).chain(encoded).enumerate() {
        assert_eq!(estimate(&Folder::with(bytes), "c.toml --column Fluß"), expected, "form {index}");
    }
    let folder = Folder::with("");
    let file = hdf5::File::create(folder.path("data.h5")).unwrap();
    file.new_dataset_builder().with_data(&values).create("probe/flux").unwrap();
    file.close().unwrap();
    assert_eq!(estimate(&folder, "data.h5 --dataset /probe/flux"), expected);
}

#[test]
fn a_gap_or_a_word_is_reported_with_its_line() {
    let clean = table(&series(300, 0.0, 1));
    for (step, cell) in [(0, "NaN"), (7, ""), (7, "broken"), (250, "NaN"), (299, "1.2.3")] {
        let old = clean.lines().nth(step + 1).unwrap();
        let folder = Folder::with(clean.replacen(&format!("\n{old}\n"), &format!("\n{step},{cell}\n"), 1));
        folder.fails("empirical c.toml --column 2", 2, &[&format!("line {}, column 2", step + 2)]);
    }
    Folder::with(&clean).fails("empirical c.toml --column flux", 2, &["did you mean `Fluß`"]);
}
