//! Lists of names and paths, with `*` and `?` as wildcards.

use super::names::case_key;
use std::collections::HashSet;
use std::ffi::OsStr;
use std::path::Path;
use wildmatch::WildMatch;

/// A job file may list thousands of names, so those without wildcards are looked up.
#[derive(Debug, Default)]
struct Set {
    literal: HashSet<String>,
    wild: Vec<WildMatch>,
}

impl Set {
    fn add(&mut self, pattern: String) {
        if !pattern.contains(['*', '?']) {
            self.literal.insert(pattern);
        } else {
            self.wild.push(WildMatch::new(&pattern));
        }
    }

    fn matches(&self, text: &str) -> bool {
        self.literal.contains(text) || self.wild.iter().any(|pattern| pattern.matches(text))
    }
}

#[derive(Debug, Default)]
struct Cases {
    exact: Set,
    folded: Set,
}

impl Cases {
    fn is_empty(&self) -> bool {
        self.exact.literal.is_empty() && self.exact.wild.is_empty()
    }

    fn matches(&self, text: &OsStr, ignores_case: bool) -> bool {
        let text = text.to_string_lossy();
        match ignores_case {
            true => self.folded.matches(&case_key(&text)),
            false => self.exact.matches(&text),
        }
    }
}

#[derive(Debug, Default)]
pub struct Patterns {
    names: Cases,
    /// These match only names without a dot.
    bare_names: Cases,
    paths: Cases,
}

impl Patterns {
    /// As on Windows, `*.*` also takes names with no dot.
    pub fn add_name(&mut self, name: &str) {
        let name = if name == "*.*" { "*" } else { name };
        self.names.exact.add(name.into());
        self.names.folded.add(case_key(name));
    }

    /// What `name.` means on Windows.
    pub fn add_bare_name(&mut self, name: &str) {
        self.bare_names.exact.add(name.into());
        self.bare_names.folded.add(case_key(name));
    }

    /// What [`add_path`](Self::add_path) has been given.
    pub fn paths(&self) -> Vec<String> {
        let Set { literal, wild } = &self.paths.exact;
        literal.iter().cloned().chain(wild.iter().map(WildMatch::to_string)).collect()
    }

    /// `path` is absolute, or from the top of the trees.
    pub fn add_path(&mut self, path: &str) {
        let path = path.strip_suffix("/*.*").map_or(path.into(), |folder| format!("{folder}/*"));
        self.paths.folded.add(case_key(&path));
        self.paths.exact.add(path);
    }

    pub fn is_empty(&self) -> bool {
        self.names.is_empty() && self.bare_names.is_empty() && self.paths.is_empty()
    }

    /// Whether `name` matches, alone or in any of `folders`.
    pub fn matches(&self, name: &OsStr, folders: &[&Path], ignores_case: bool) -> bool {
        let is_in = |folder: &&Path| self.paths.matches(folder.join(name).as_ref(), ignores_case);
        !self.names.is_empty() && self.names.matches(name, ignores_case)
            || !self.bare_names.is_empty()
                && !name.as_encoded_bytes().contains(&b'.')
                && self.bare_names.matches(name, ignores_case)
            || !self.paths.is_empty() && folders.iter().any(is_in)
    }
}

#[derive(Debug, Default)]
pub struct Exclusions {
    pub files: Patterns,
    pub folders: Patterns,
}
