//! Lists of names and paths, with `*` and `?` as wildcards.

use crate::guard::resolve;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use wildmatch::WildMatch;

#[derive(Debug, Default)]
pub struct Patterns {
    names: Vec<WildMatch>,
    paths: Vec<WildMatch>,
}

impl Patterns {
    pub fn add(&mut self, word: &OsStr) {
        if !word.as_bytes().contains(&b'/') {
            // As on Windows, `*.*` also takes names with no dot.
            return self.names.push(compile(if word == "*.*" { "*".as_ref() } else { word }));
        }
        // Each reading of the path counts, since an exclusion that misses can let a purge through.
        let path: PathBuf = Path::new(word).components().collect();
        let with_real_parent =
            || Some(resolve(Path::new(".").join(&path).parent()?).ok()?.join(path.file_name()?));
        let readings = [
            std::path::absolute(&path).ok(),
            resolve(&path).ok(),
            with_real_parent(),
            Some(path.strip_prefix(".").unwrap_or(&path).to_owned()),
        ];
        self.paths.extend(readings.iter().flatten().map(|path| compile(path.as_os_str())));
    }

    pub fn is_empty(&self) -> bool {
        self.names.is_empty() && self.paths.is_empty()
    }

    /// Whether `name` matches, alone or in any of `folders`.
    pub fn matches(&self, name: &OsStr, folders: &[&Path]) -> bool {
        let any = |patterns: &[WildMatch], text: &OsStr| {
            patterns.iter().any(|pattern| pattern.matches(&text.to_string_lossy()))
        };
        any(&self.names, name)
            || !self.paths.is_empty()
                && folders.iter().any(|folder| any(&self.paths, folder.join(name).as_os_str()))
    }
}

fn compile(pattern: &OsStr) -> WildMatch {
    WildMatch::new(&pattern.to_string_lossy())
}
