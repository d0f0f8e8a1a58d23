use crate::support::{Folder, RING, TWO_STATES, ends_with, project_files, results};

/// Each fixture ends in the message that it must get, on lines that start with `#> `; `…` stands for any text.
#[test]
fn bad_configs_get_their_messages_before_any_work() {
    for path in project_files("tests/fixtures/bad", "toml") {
        let (text, folder) = (std::fs::read_to_string(&path).unwrap(), Folder::copying(&path));
        let expected: String =
            text.lines().filter_map(|line| line.strip_prefix("#> ")).map(|line| format!("{line}\n")).collect();
        let message = String::from_utf8(ends_with(2, &mut folder.command("run c.toml")).stderr).unwrap();
        let fits = expected
            .split_once('…')
            .map_or(message == expected, |(head, tail)| message.starts_with(head) && message.ends_with(tail));
        assert!(fits, "{}: {message}", path.display());
        assert_eq!(folder.names(), ["c.toml"]);
    }
}

#[test]
fn bad_flags_are_named() {
    let folder = Folder::with(TWO_STATES);
    folder.fails("run c.toml --set run.clnes=4", 2, &["--set run.clnes=4", "did you mean `clones`"]);
    folder.fails("run c.toml --set run.clones", 2, &["KEY=VALUE"]);
    folder.fails("run c.toml --shard 4/4", 2, &["I from 0"]);
    folder.fails("run c.toml --threads 0", 2, &["--threads"]);
    folder.fails("run absent.toml", 2, &["cannot read absent.toml"]);
    folder.fails("run c.toml -o absent/c.h5", 2, &["cannot write absent/c.h5"]);
    folder.fails("run c.toml -o c.toml --force", 2, &["is an input"]);
    assert_eq!(folder.names(), ["c.toml"]);
}

#[test]
fn an_existing_file_is_replaced_only_by_force() {
    let folder = Folder::with(RING);
    folder.write("c.h5", "precious");
    folder.fails("run c.toml", 2, &["exists", "--force"]);
    assert_eq!(folder.read("c.h5"), b"precious");
    assert_eq!(folder.json("run c.toml --force")["complete"], true);
}

#[test]
fn a_config_reads_the_same_in_any_encoding_and_letter_case() {
    let text = format!("# Zürich\n{TWO_STATES}\n");
    let clean = results(&Folder::with(&text).json("exact c.toml"));
    let windows = text.replace('\n', "\r\n");
    for bytes in [
        format!("\u{feff}{windows}").into_bytes(),
        format!("\u{feff}{windows}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        text.chars().map(|c| c as u8).collect(),
        text.to_uppercase().into_bytes(),
    ] {
        assert_eq!(results(&Folder::with(bytes).json("exact c.toml")), clean);
    }
}

#[test]
fn no_change_to_one_value_makes_a_config_panic() {
    let odd = ["0", "-1", "1e300", "nan", "''", "'x'", "[]", "[[]]", "{}", "true", "99999999999", "0.5"];
    for path in project_files("configs/kinds", "toml") {
        let text = std::fs::read_to_string(path).unwrap();
        let model = text.split("[observable]").next().unwrap();
        for line in model.lines().filter(|line| line.contains(" = ") && !line.starts_with('#')) {
            let key = line.split(" = ").next().unwrap();
            for value in odd {
                if let Err(error) = fkclone::Config::from_toml(&text.replacen(line, &format!("{key} = {value}"), 1)) {
                    assert_eq!(error.kind(), fkclone::ErrorKind::Input, "{key} = {value}: {error}");
                    assert!(error.to_string().starts_with("config:"), "{key} = {value}: {error}");
                }
            }
        }
    }
}
