//! The source imports only downwards, and never in a circle.
#![allow(clippy::unwrap_used)]

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

const LAYERS: [&[&str]; 9] = [
    &["radius"],
    &["dedup"],
    &["index"],
    &["registry", "segment"],
    &["recall"],
    &["graph", "ivf"],
    &["search"],
    &["store"],
    &["file"],
];

type Module = Vec<String>;

/// The code of each module, without its comments and its tests.
fn read(path: &Path, module: Module, all: &mut BTreeMap<Module, String>) {
    if path.is_dir() {
        for child in fs::read_dir(path).unwrap().map(|entry| entry.unwrap().path()) {
            let name = child.file_stem().unwrap().to_str().unwrap().to_owned();
            let own = (!["mod", "lib"].contains(&name.as_str())).then_some(name);
            read(&child, module.iter().cloned().chain(own).collect(), all);
        }
    } else if module.last().is_none_or(|name| name != "tests") {
        let text = fs::read_to_string(path).unwrap();
        let lines = text.split("#[cfg(test)]\nmod tests {").next().unwrap().lines();
        all.insert(module, lines.map(|line| line.split("//").next().unwrap()).collect::<Vec<_>>().join("\n"));
    }
}

/// For each module, those that its paths from `crate`, `super` and `self` lead to.
fn imports(source: &str) -> BTreeMap<Module, BTreeSet<Module>> {
    let mut all = BTreeMap::new();
    read(&Path::new(env!("CARGO_MANIFEST_DIR")).join(source), Vec::new(), &mut all);
    let target = |from: &Module, path: &str| {
        let mut names = path.split("::");
        let mut module = match names.next()? {
            "crate" => Vec::new(),
            "super" => from[..from.len() - 1].to_vec(),
            "self" => from.clone(),
            _ => return None,
        };
        module.extend(names.map(str::to_owned));
        (0..=module.len()).rev().map(|end| module[..end].to_vec()).find(|module| all.contains_key(module))
    };
    let of = |(from, code): (&Module, &String)| {
        // `super::{a, b}` stands for a path to each.
        let grouped =
            code.split("use super::{").skip(1).flat_map(|rest| rest.split('}').next().unwrap().split(','));
        let code = code.replace("use super::{", "")
            + &String::from_iter(grouped.map(|name| format!(" super::{}", name.trim())));
        let paths = code
            .split(|c: char| !c.is_alphanumeric() && c != '_' && c != ':')
            .filter(|path| path.contains("::"));
        (from.clone(), paths.filter_map(|path| target(from, path)).filter(|to| to != from).collect())
    };
    all.iter().map(of).collect()
}

/// The modules that are on a circle, or import one that is.
fn circling(mut imports: BTreeMap<Module, BTreeSet<Module>>) -> Vec<Module> {
    while let Some(leaf) =
        imports.keys().find(|&from| !imports[from].iter().any(|to| imports.contains_key(to))).cloned()
    {
        imports.remove(&leaf);
    }
    imports.into_keys().collect()
}

#[test]
fn a_layer_of_the_index_imports_only_from_those_below_it() {
    let (imports, mut crossings) = (imports("src"), 0);
    let layer = |module: &Module| {
        LAYERS.iter().position(|layer| module.first().is_some_and(|top| layer.contains(&top.as_str())))
    };
    for (from, targets) in imports.iter().filter(|(from, _)| !from.is_empty()) {
        assert!(layer(from).is_some(), "{from:?} has no layer");
        for to in targets.iter().filter(|to| to.first() != from.first()) {
            assert!(layer(from) < layer(to), "{from:?} imports {to:?}");
            crossings += 1;
        }
    }
    assert!(crossings > 50);
}

#[test]
fn no_imports_run_in_a_circle() {
    assert_eq!(circling(imports("src")), [[""; 0]; 0]);
    // The root of core only hands on the crate's types.
    let mut core = imports("../core/src");
    core.remove(&Vec::new());
    assert_eq!(circling(core.clone()), [[""; 0]; 0]);

    let mut formats = imports("../formats/src");
    formats.remove(&Vec::new());
    assert_eq!(circling(formats), [[""; 0]; 0]);

    let module = |name: &str| vec!["kernels".to_owned(), name.to_owned()];
    core.get_mut(&module("block")).unwrap().insert(module("dispatch"));
    assert!(circling(core).contains(&module("block")));
}
