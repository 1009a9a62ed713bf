//! Imports run one way: libraries and schedulers each depend on the core, and not on each other.

use std::path::{Path, PathBuf};

const LIBRARIES: &[&str] = &[
    "fs", "future", "hyper", "io", "net", "process", "signal", "stdio", "stm", "stream", "sync",
    "time",
];
const CORE: &[&str] = &[
    "aio",
    "cancel",
    "coop.rs",
    "cps",
    "exception.rs",
    "machine",
    "sys",
    "this_thread.rs",
    "trace",
    "world",
];
/// The kit's programs stand in for a user's, so they use the libraries.
const PROGRAMS: &str = "schedulers/conformance";

fn sources(path: &Path) -> Vec<PathBuf> {
    match std::fs::read_dir(path) {
        Ok(entries) => entries.flat_map(|entry| sources(&entry.unwrap().path())).collect(),
        Err(_) => vec![path.to_owned()],
    }
}

/// The statements under `path` that name one of the crate's `items` from its `root`.
fn uses(path: &str, root: &str, items: &[&str]) -> Vec<String> {
    let names_one = |after_root: &&str| {
        let group = after_root.strip_prefix('{').and_then(|group| group.split(';').next());
        let words =
            group.unwrap_or(after_root).split(|it: char| !it.is_alphanumeric() && it != '_');
        words.take(if group.is_some() { usize::MAX } else { 1 }).any(|word| items.contains(&word))
    };
    let mut found = Vec::new();
    for file in sources(Path::new(path)) {
        let text = std::fs::read_to_string(&file).unwrap();
        let code = String::from_iter(text.lines().filter(|it| !it.trim_start().starts_with("//")));
        let prefix = format!("{root}::");
        let named = code.split(&prefix).skip(1).filter(names_one);
        found.extend(named.map(|rest| format!("{}: {prefix}{rest:.40}", file.display())));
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
