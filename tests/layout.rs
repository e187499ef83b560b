//! The shape of the source that docs/ARCHITECTURE.md promises.

use std::{
    collections::{BTreeMap, BTreeSet},
    path::Path,
};

use petgraph::{algo::kosaraju_scc, graph::DiGraph};
use regex::Regex;

use crate::support::repository;

type Module = Vec<String>;

/// Each module's code, without its comments and its tests.
fn modules() -> BTreeMap<Module, String> {
    fn read(folder: &Path, parent: &[String], found: &mut BTreeMap<Module, String>) {
        for entry in std::fs::read_dir(folder).unwrap() {
            let path = entry.unwrap().path();
            let name = path.file_stem().unwrap().to_str().unwrap();
            let module =
                if ["mod", "lib"].contains(&name) { parent.to_vec() } else { [parent, &[name.into()]].concat() };
            if ["tests", "simulation", "fuzz"].contains(&name) {
                continue;
            } else if path.is_dir() {
                read(&path, &module, found);
            } else if path.extension().is_some_and(|extension| extension == "rs") {
                let text = std::fs::read_to_string(&path).unwrap();
                let lines = text.lines().take_while(|line| !line.ends_with("mod tests {"));
                let code: Vec<_> = lines.filter(|line| !line.trim_start().starts_with("//")).collect();
                found.insert(module, code.join("\n"));
            }
        }
    }
    let mut found = BTreeMap::new();
    read(&repository("src"), &[], &mut found);
    found
}

/// The paths of a tree such as `a::{b, c::{d, e}}`.
fn paths_of(tree: &str) -> Vec<Module> {
    let mut paths = Vec::new();
    let mut prefixes = vec![Module::new()];
    for piece in tree.split_inclusive(['{', '}', ',']) {
        let text = piece.trim_end_matches(['{', '}', ',']).split(" as ").next().unwrap();
        let names: Module = text.split("::").map(str::trim).filter(|name| !name.is_empty()).map(String::from).collect();
        let path = [&prefixes.last().unwrap()[..], &names].concat();
        if piece.ends_with('{') {
            prefixes.push(path);
        } else if !names.is_empty() {
            paths.push(path);
        }
        if piece.ends_with('}') {
            prefixes.pop();
        }
    }
    paths
}

/// What each module imports or names, as paths from the crate's root.
fn imports(modules: &BTreeMap<Module, String>) -> BTreeMap<&Module, Vec<Module>> {
    let used = Regex::new(r"(?m)^(?:pub(?:\(\w+\))? )?use ([^;]+);|\b((?:crate|super)(?:::\w+)+)").unwrap();
    let from_root = |module: &Module, path: Module| match path.iter().take_while(|name| *name == "super").count() {
        _ if path[0] == "crate" => path[1..].to_vec(),
        up => [&module[..module.len() - up], &path[up..]].concat(),
    };
    let mut imports = BTreeMap::new();
    for (module, code) in modules {
        let trees = used.captures_iter(code).map(|found| found.get(1).or(found.get(2)).unwrap().as_str());
        imports.insert(module, trees.flat_map(paths_of).map(|path| from_root(module, path)).collect());
    }
    imports
}

/// The module that defines an item, behind any that only passes it on.
fn home_of<'a>(path: &[String], imports: &BTreeMap<&'a Module, Vec<Module>>) -> &'a Module {
    let longest = (0..=path.len()).rev().find_map(|length| imports.get_key_value(&path[..length].to_vec()));
    let (module, its_imports) = longest.unwrap();
    let is_the_item = |import: &&Module| {
        import.last() == path.get(module.len())
            && import.starts_with(module)
            && imports.contains_key(&import[..=module.len()].to_vec())
    };
    its_imports
        .iter()
        .filter(|import| import.len() > module.len() + 1)
        .find(is_the_item)
        .map_or(module, |import| home_of(import, imports))
}

/// A file may import from its folder's own module, which in turn declares it.
#[test]
fn no_files_or_folders_beside_each_other_import_each_other_in_a_circle() {
    let modules = modules();
    let imports = imports(&modules);
    let mut graph = DiGraph::<String, ()>::new();
    let mut nodes = BTreeMap::new();
    for (module, paths) in &imports {
        for home in paths.iter().map(|path| home_of(path, &imports)) {
            let Some(fork) = module.iter().zip(home).position(|(one, other)| one != other) else { continue };
            let [from, to] = [&module[..=fork], &home[..=fork]]
                .map(|side| *nodes.entry(side).or_insert_with(|| graph.add_node(side.join("/"))));
            graph.update_edge(from, to, ());
        }
    }
    assert!(graph.edge_count() > 500, "only {} imports were read", graph.edge_count());
    let circles = kosaraju_scc(&graph).into_iter().filter(|component| component.len() > 1);
    let circles: Vec<Vec<_>> = circles.map(|circle| circle.into_iter().map(|node| &graph[node]).collect()).collect();
    assert!(circles.is_empty(), "{circles:#?}");
}

/// The rest ask `Workload::is_running`.
#[test]
fn only_the_model_its_patches_and_kedas_pause_know_that_stopped_means_zero() {
    let zero =
        Regex::new(r#"\b(replicas|replica_count|stored) (==|!=|>) (0|Some\(0\))|, Some\(0\)\)|Some\("0"\)"#).unwrap();
    let modules = modules();
    let of_workloads = modules
        .iter()
        .filter(|(module, _)| module.first().is_some_and(|folder| folder == "workload" || folder == "scaler"));
    let knowing: BTreeSet<_> =
        of_workloads.filter(|(_, code)| zero.is_match(code)).map(|(module, _)| module.join("/")).collect();
    assert_eq!(knowing, ["workload/keda", "workload/model", "workload/patch"].map(String::from).into());
}
