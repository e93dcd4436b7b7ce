//! Reads the sources, and holds them to the floors that `docs/architecture.md` draws.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

/// The engine's modules, from the lowest. Each may use only those before it.
const FLOORS: [&str; 10] = ["clock", "field", "http", "id", "store", "identity", "catalog", "runs", "github", "node"];
const PURE_CRATES: [&str; 3] = ["machine", "plan", "policy"];
const IMPURE: [&str; 8] = ["axum", "http", "hyper", "mio", "reqwest", "sqlx", "tokio", "ureq"];

/// The code of each module, by its path from the crate's root.
type Sources = BTreeMap<Vec<String>, String>;

fn root() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..")
}

fn sources(of_crate: &str) -> Sources {
    let (mut sources, mut pending) = (Sources::new(), vec![(root().join(of_crate).join("src"), Vec::new())]);
    while let Some((path, module)) = pending.pop() {
        if path.is_file() {
            let text = std::fs::read_to_string(&path).unwrap();
            let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap().lines();
            sources.insert(
                module,
                code.filter(|line| !line.trim_start().starts_with("//")).collect::<Vec<_>>().join("\n"),
            );
            continue;
        }
        for entry in std::fs::read_dir(path).unwrap().map(|entry| entry.unwrap().path()) {
            // The tests' own helpers are linked into the crates.
            if entry.is_symlink() {
                continue;
            }
            let name = entry.file_stem().unwrap().to_str().unwrap().to_owned();
            let own = Some(name).filter(|name| name != "mod" && name != "lib");
            pending.push((entry, module.iter().cloned().chain(own).collect()));
        }
    }
    sources
}

fn is_word(c: char) -> bool {
    c.is_alphanumeric() || c == '_'
}

/// Reads `a::{b, c::d}` from the start of `text` into `paths`, and answers with the text after it.
fn read_paths<'a>(text: &'a str, mut path: Vec<String>, paths: &mut Vec<Vec<String>>) -> &'a str {
    let text = text.trim_start();
    if let Some(mut rest) = text.strip_prefix('{') {
        loop {
            rest = read_paths(rest, path.clone(), paths);
            let (before, after) = rest.split_at(rest.find([',', '}']).unwrap() + 1);
            if before.ends_with('}') {
                return after;
            }
            rest = after;
        }
    }
    let (word, rest) = text.split_at(text.find(|c| !is_word(c)).unwrap_or(text.len()));
    match word {
        "crate" => path.clear(),
        "super" => drop(path.pop()),
        "" if !rest.starts_with('*') => return rest,
        "" | "self" => {}
        word => path.push(word.to_owned()),
    }
    match rest.strip_prefix("::") {
        Some(rest) => read_paths(rest, path, paths),
        None => {
            paths.push(path);
            rest
        }
    }
}

/// Everything that `code` names through `crate::` or `super::`, as paths from the root.
fn named(module: &[String], mut code: &str) -> Vec<Vec<String>> {
    let mut paths = Vec::new();
    while let Some(start) = ["crate::", "super::"].iter().filter_map(|start| code.find(start)).min() {
        code = read_paths(&code[start..], module.to_vec(), &mut paths);
    }
    paths
}

/// What the root exports again counts too, since that would hide where it comes from.
fn upward_imports(sources: &Sources) -> Vec<String> {
    let floor = |path: &[String]| FLOORS.iter().position(|floor| path.first().is_some_and(|first| first == floor));
    let mut upward = Vec::new();
    for (module, code) in sources.iter().filter(|(module, _)| !module.is_empty()) {
        let own = floor(module).unwrap_or_else(|| panic!("{} is on no floor", module[0]));
        for path in named(module, code).iter().filter(|path| floor(path).is_none_or(|used| used > own)) {
            upward.push(format!("{} uses {}", module.join("::"), path.join("::")));
        }
    }
    upward
}

/// The parts of a wing that use each other, directly or through others.
fn circles(sources: &Sources) -> BTreeSet<String> {
    let part_of = |path: &[String]| -> Option<String> {
        let (wing, name) = (path.first()?, path.get(1)?);
        if sources.contains_key(&path[..2]) {
            return Some(format!("{wing}::{name}"));
        }
        // The wing's `mod.rs` exports it from one of its parts.
        let exports =
            sources.get(&path[..1])?.split(';').filter_map(|line| line.split_once("use ")?.1.split_once("::"));
        let mut from = exports.filter(|(_, names)| names.split(|c| !is_word(c)).any(|exported| exported == name));
        from.next().map(|(part, _)| format!("{wing}::{part}"))
    };
    let mut uses = BTreeMap::<String, BTreeSet<String>>::new();
    for (module, code) in sources {
        let Some(own) = part_of(module) else { continue };
        let used =
            named(module, code).iter().filter_map(|path| part_of(path)).filter(|used| *used != own).collect::<Vec<_>>();
        uses.entry(own).or_default().extend(used);
    }
    // What uses nothing that is left, or is used by nothing that is left, is in no circle.
    loop {
        let before = uses.clone();
        uses.retain(|own, used| {
            used.iter().any(|used| before.contains_key(used)) && before.values().any(|used| used.contains(own))
        });
        if uses.len() == before.len() {
            return uses.into_keys().collect();
        }
    }
}

fn spoiled(module: &str, line: &str) -> Sources {
    let mut sources = sources("engine");
    *sources.get_mut(&module.split("::").map(str::to_owned).collect::<Vec<_>>()).unwrap() += line;
    sources
}

#[test]
fn no_import_in_the_engine_runs_upward() {
    assert_eq!(upward_imports(&sources("engine")), [""; 0]);
    for (module, line, found) in [
        ("catalog::setup", "use crate::runs::Runs;", "runs::Runs"),
        ("catalog::setup", "use crate::{field as f, github::{self}};", "github"),
        ("store::db", "fn f() { super::super::identity::find_user(); }", "identity::find_user"),
        ("runs::timer", "use crate::Engine;", "Engine"),
    ] {
        assert_eq!(upward_imports(&spoiled(module, line)), [format!("{module} uses {found}")]);
    }
}

#[test]
fn no_parts_of_a_wing_use_each_other() {
    assert_eq!(circles(&sources("engine")), BTreeSet::new());
    for line in ["use super::run_task::RunTask;", "use crate::catalog::RunTask;"] {
        let found = circles(&spoiled("catalog::limit", line));
        assert!(found.contains("catalog::limit") && found.contains("catalog::run_task"), "{found:?}");
    }
}

#[test]
fn a_wing_offers_only_what_its_mod_rs_exports() {
    for (module, code) in sources("engine").iter().filter(|(module, _)| module.len() == 1) {
        let open = code.lines().find(|line| line.starts_with("pub") && line.contains(" mod "));
        assert_eq!(open, None, "{}", module[0]);
    }
}

#[test]
fn the_pure_crates_depend_on_no_runtime_database_or_http_and_read_no_clock() {
    let lock: toml::Table = std::fs::read_to_string(root().join("Cargo.lock")).unwrap().parse().unwrap();
    let impure_under = |name: &str| {
        let (mut seen, mut pending) = (BTreeSet::new(), vec![name]);
        while let Some(name) = pending.pop() {
            let packages =
                lock["package"].as_array().unwrap().iter().filter(|package| package["name"].as_str() == Some(name));
            let dependencies = packages.filter_map(|package| package.get("dependencies")?.as_array()).flatten();
            pending.extend(
                dependencies.filter_map(|used| used.as_str()?.split(' ').next()).filter(|used| seen.insert(*used)),
            );
        }
        assert!(!seen.is_empty(), "{name} is not in Cargo.lock");
        IMPURE.into_iter().filter(|impure| seen.contains(impure)).collect::<Vec<_>>()
    };
    assert!(impure_under("runtask-engine").contains(&"tokio"));
    for name in PURE_CRATES {
        assert_eq!(impure_under(&format!("runtask-{name}")), [""; 0], "{name}");
        // One test compares our CEL with another program's, which it has to start.
        for (module, code) in sources(name).into_iter().filter(|(module, _)| *module != ["tests", "comparison"]) {
            let found =
                ["::now(", "std::fs", "std::net", "std::env", "rand::"].into_iter().find(|call| code.contains(call));
            assert_eq!(found, None, "{name}::{}", module.join("::"));
        }
    }
}
