//! Which modules may destroy, and which may make no system call at all.

use std::fs;
use std::path::{Path, PathBuf};

/// Each file below `src/{folder}`, with the words of its code.
fn sources(folder: &str) -> Vec<(PathBuf, Vec<String>)> {
    let (mut found, top) = (Vec::new(), Path::new(env!("CARGO_MANIFEST_DIR")).join("src"));
    let mut paths = vec![top.join(folder)];
    while let Some(path) = paths.pop() {
        if path.is_dir() {
            paths.extend(path.read_dir().unwrap().map(|entry| entry.unwrap().path()));
        } else if path.extension().is_some_and(|it| it == "rs") {
            let text = fs::read_to_string(&path).unwrap();
            let code = text.lines().filter(|line| !line.trim().starts_with("//"));
            let words = code.flat_map(|line| {
                line.split(|it: char| !it.is_alphanumeric() && !"_:".contains(it))
            });
            found.push((path.strip_prefix(&top).unwrap().into(), words.map(Into::into).collect()));
        }
    }
    assert!(found.len() > 5);
    found
}

#[test]
fn only_one_module_unlinks_renames_or_opens_for_writing() {
    let calls = "unlink unlinkat rmdir remove_file remove_dir remove_dir_all rename renameat \
                 renameat2 renameat_with truncate ftruncate set_len fallocate TRUNC WRONLY RDWR \
                 OpenOptions";
    let paths = ["File::create", "File::options", "fs::write", "fs::copy", "process::Command"];
    for (file, words) in sources("") {
        // The transport is a program that the command line names.
        let starts_transport = file == Path::new("remote/session/near.rs");
        let paths = &paths[..paths.len() - usize::from(starts_transport)];
        let destroys = |word: &&String| {
            word.split(':').any(|part| calls.split_whitespace().any(|call| call == part))
                || paths.iter().any(|path| word.ends_with(path))
        };
        let found: Vec<_> = words.iter().filter(destroys).collect();
        assert_eq!(found.is_empty(), file != Path::new("destroy.rs"), "{file:?} has {found:?}");
    }
}

#[test]
fn deciding_touches_no_file_system() {
    for (file, words) in sources("decide") {
        let is_impure = |word: &&String| {
            ["crate::", "std::fs", "std::io", "std::os", "std::env", "rustix::", "unspool::"]
                .iter()
                .any(|path| word.starts_with(path) && *word != "rustix::fs::FileType")
        };
        assert_eq!(words.iter().find(is_impure), None, "{file:?}");
    }
}
