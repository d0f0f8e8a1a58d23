//! The shape of the source, as `docs/architecture.md` describes it.

use crate::support::{project, project_files};
use std::collections::{BTreeMap, BTreeSet};

/// A module's path, and its code without comments or tests.
fn modules() -> BTreeMap<Vec<String>, String> {
    let files = project_files("src", "rs").into_iter().filter(|path| !path.ends_with("tests.rs"));
    let module = |path: std::path::PathBuf| {
        let relative = path.strip_prefix(project("src")).unwrap().with_extension("");
        let parts = relative.iter().map(|part| part.to_str().unwrap().to_string());
        let text = std::fs::read_to_string(&path).unwrap();
        let code = text.split("#[cfg(test)]").next().unwrap().lines().filter(|line| !line.trim().starts_with("//"));
        (parts.filter(|part| !["mod", "lib"].contains(&part.as_str())).collect(), code.collect::<Vec<_>>().join("\n"))
    };
    files.map(module).collect()
}

/// The files that each file names through `crate::` or `super::`, or holds as modules.
fn imports() -> BTreeMap<Vec<String>, BTreeSet<Vec<String>>> {
    let all = modules();
    let of = |own: &Vec<String>, code: &str| {
        let mut found: BTreeSet<_> =
            all.keys().filter(|other| other.split_last().is_some_and(|(_, parent)| parent == own)).cloned().collect();
        for (prefix, base) in [("crate::", &own[..0]), ("super::", &own[..own.len().saturating_sub(1)])] {
            // An indented `use super` belongs to a module within the file.
            for rest in code.replace("    use super::", "").split(prefix).skip(1) {
                let path =
                    &rest[..rest.find(|c: char| !c.is_alphanumeric() && !"_:".contains(c)).unwrap_or(rest.len())];
                let listed = rest[path.len()..].strip_prefix('{').filter(|_| path.is_empty() || path.ends_with("::"));
                for last in listed.map_or("", |list| list.split('}').next().unwrap()).split(',') {
                    let mut target = base.to_vec();
                    target.extend(format!("{path}{}", last.trim()).split("::").map(String::from));
                    while !all.contains_key(&target) {
                        target.pop();
                    }
                    found.insert(target);
                }
            }
        }
        found.remove(own);
        found
    };
    all.iter().map(|(own, code)| (own.clone(), of(own, code))).collect()
}

#[test]
fn no_files_import_each_other_in_a_circle() {
    let mut left = imports();
    assert!(left.values().map(BTreeSet::len).sum::<usize>() > 500);
    // What is left once the files at either end of every chain are gone lies on a circle.
    while let Some(end) = (left.iter())
        .find(|(own, used)| {
            !used.iter().any(|other| left.contains_key(other)) || !left.values().any(|others| others.contains(*own))
        })
        .map(|(own, _)| own.clone())
    {
        left.remove(&end);
    }
    assert!(left.is_empty(), "{:?}", left.keys());
}

#[test]
fn each_layer_uses_only_those_above_it() {
    let root = std::fs::read_to_string(project("src/lib.rs")).unwrap();
    let layer = |module: &[String]| root[..root.find(&format!("mod {};", module[0])).unwrap()].matches("\n\n").count();
    for (own, used) in imports().iter().filter(|(own, _)| own.first().is_some_and(|top| top != "main")) {
        used.iter().for_each(|other| assert!(layer(other) <= layer(own), "{own:?} uses {other:?}"));
    }
}

#[test]
fn unsafe_and_vector_code_sit_with_the_kernels() {
    for (module, code) in modules().iter().filter(|(module, _)| module.first().is_none_or(|top| top != "kernels")) {
        assert!(!code.contains("unsafe") && !code.contains("std::arch") && !code.contains("pulp"), "{module:?}");
    }
}
