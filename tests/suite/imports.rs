//! Imports run one way: libraries and schedulers each depend on the core, and not on each other.

use std::path::{Path, PathBuf};

const LIBRARIES: &[&str] =
    &["fs", "future", "hyper", "io", "net", "signal", "stm", "stream", "sync", "time"];
const CORE: &[&str] =
    &["aio", "cancel", "cps", "exception.rs", "sys", "this_thread.rs", "trace", "world"];
/// The kit's programs stand in for a user's, so they use the libraries.
const PROGRAMS: &str = "schedulers/conformance/programs.rs";

fn sources(path: &Path) -> Vec<PathBuf> {
    match std::fs::read_dir(path) {
        Ok(entries) => entries.flat_map(|entry| sources(&entry.unwrap().path())).collect(),
        Err(_) => vec![path.to_owned()],
    }
}

/// The lines of code under `path` that name one of the crate's `modules` from its `root`.
fn uses(path: &str, root: &str, modules: &[&str]) -> Vec<String> {
    let names = |line: &str, module: &&str| {
        let in_group = line.split_once(&format!("{root}::{{")).map_or("", |(_, group)| group);
        let mut words = in_group.split(|letter: char| !letter.is_alphanumeric() && letter != '_');
        line.contains(&format!("{root}::{module}::"))
            || line.contains(&format!("{root}::{module};"))
            || words.any(|word| word == *module)
    };
    let mut found = Vec::new();
    for file in sources(Path::new(path)) {
        let text = std::fs::read_to_string(&file).unwrap();
        let code = text.lines().filter(|line| !line.trim_start().starts_with("//"));
        let lines = code.filter(|line| modules.iter().any(|module| names(line, module)));
        found.extend(lines.map(|line| format!("{}: {line}", file.display())));
    }
    found
}

#[test]
fn schedulers_use_no_library() {
    let (programs, others): (Vec<_>, Vec<_>) = uses("schedulers", "unspool", LIBRARIES)
        .into_iter()
        .partition(|it| it.starts_with(PROGRAMS));
    assert!(others.is_empty() && !programs.is_empty(), "{others:#?}");
}

#[test]
fn the_core_uses_no_library() {
    for module in CORE {
        assert_eq!(uses(&format!("src/{module}"), "crate", LIBRARIES), [""; 0]);
    }
}

#[test]
fn nothing_else_uses_the_schedulers() {
    assert_eq!(uses("src", "crate", &["schedulers"]), [""; 0]);
    assert_eq!(uses("src", "crate", &["Runtime", "Handle", "run"]), [""; 0]);
}
