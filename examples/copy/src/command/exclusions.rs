//! The ways to read an exclusion. Each counts, since one that misses lets a purge through.

use crate::decide::metadata::Identity;
use crate::decide::options::Options;
use crate::decide::pattern::Patterns;
use crate::guard::resolve;
use crate::stat::identity;
use std::collections::BTreeSet;
use std::ffi::OsString;
use std::path::{Component, Path, PathBuf};
use unicode_normalization::UnicodeNormalization;

/// `tops` are the roots that are on this machine.
pub fn compile(options: &mut Options, tops: &[Identity], files: &[OsString], folders: &[OsString]) {
    let (excluded, spared) = (&mut options.excluded, &mut options.spared);
    for (words, is_for_folders) in [(files, false), (folders, true)] {
        for text in words.iter().flat_map(|word| spellings(&word.to_string_lossy())) {
            let (sure, same_kind, other_kind) = match is_for_folders {
                true => (&mut excluded.folders, &mut spared.folders, &mut spared.files),
                false => (&mut excluded.files, &mut spared.files, &mut spared.folders),
            };
            add(sure, &text, tops);
            guesses(&text).for_each(|guess| add(same_kind, guess, tops));
            if let Some(name) = text.strip_suffix('.') {
                same_kind.add_bare_name(name);
            }
            // To rsync it is from the top, and to xcopy `\name\` is at any depth.
            if let Some(rest) = text.strip_prefix('/') {
                match Path::new(&text).exists() {
                    true => same_kind.add_path(&without_dots(rest.as_ref()).to_string_lossy()),
                    false => add(same_kind, rest, tops),
                }
            }
            // A path names one thing, even after the switch for the other kind.
            if text.trim_end_matches('/').contains('/') && !text.contains(['*', '?']) {
                add(other_kind, &text, tops);
            }
            // `/XF cache/` and `/XD cache/*` both mean to keep all that is in the folder.
            if ["/", "/*", "/*.*", "/**"].iter().any(|ending| text.ends_with(ending)) {
                let folder = text.trim_end_matches(['*', '.']);
                add(if is_for_folders { same_kind } else { other_kind }, folder, tops);
            }
        }
    }
}

/// The word itself, and as Windows and its scripts write it.
fn spellings(word: &str) -> BTreeSet<String> {
    // A script with CRLF leaves a carriage return, `"name\"` a quote, and `cmd` keeps `'`.
    let trimmed = word.trim_matches(|it: char| it.is_whitespace() || it == '"');
    let trimmed =
        trimmed.strip_prefix('\'').and_then(|it| it.strip_suffix('\'')).unwrap_or(trimmed);
    let slashed = trimmed.replace('\\', "/");
    let from_top = trimmed.starts_with('\\').then(|| format!(".{slashed}"));
    let home = std::env::home_dir().zip(slashed.strip_prefix("~/"));
    let at_home = home.map(|(home, rest)| home.join(rest).to_string_lossy().into_owned());
    let all = [word.into(), slashed].into_iter().chain(from_top).chain(at_home);
    let forms = all.flat_map(|text| [text.nfc().collect(), text.nfd().collect(), text]);
    forms.filter(|text: &String| !text.is_empty()).collect()
}

/// What a word may have been meant as: a list, a name at any depth, or `name.*`, which on
/// Windows takes `name` too.
fn guesses(text: &str) -> impl Iterator<Item = &str> {
    let is_spaced_list = text.split(' ').all(|item| item.contains('*'));
    let items =
        text.split(move |it| it == ',' || it == ';' || it == ' ' && is_spaced_list).map(str::trim);
    let others = [text.strip_suffix(".*"), text.strip_prefix("**/")];
    items.chain(others.into_iter().flatten()).filter(move |it| !it.is_empty() && *it != text)
}

fn add(patterns: &mut Patterns, text: &str, tops: &[Identity]) {
    let name = text.trim_end_matches('/');
    if !name.contains('/') {
        patterns.add_name(name);
    }
    if text.contains('/') {
        for path in readings(text.as_ref(), tops) {
            patterns.add_path(&path.to_string_lossy());
        }
    }
}

/// From the top of the trees, from the current folder, and through links and bind mounts.
fn readings(path: &Path, tops: &[Identity]) -> BTreeSet<PathBuf> {
    let with_real_parent =
        || Some(resolve(Path::new(".").join(path).parent()?).ok()?.join(path.file_name()?));
    let absolute = std::path::absolute(path).ok().map(|path| without_dots(&path));
    let real = absolute.as_deref().and_then(|path| resolve(path).ok());
    let found = [absolute, real, resolve(path).ok(), with_real_parent()];
    let mut readings: BTreeSet<_> = found.into_iter().flatten().collect();
    let below_top = |path: &PathBuf| {
        let is_top = |up: &&Path| identity(up).is_some_and(|it| tops.contains(&it));
        Some(path.strip_prefix(path.ancestors().skip(1).find(is_top)?).ok()?.to_owned())
    };
    readings.extend(readings.iter().filter_map(below_top).collect::<Vec<_>>());
    readings.insert(without_dots(path));
    readings
}

fn without_dots(path: &Path) -> PathBuf {
    let mut plain = PathBuf::new();
    for part in path.components().filter(|&part| part != Component::CurDir) {
        if part == Component::ParentDir && plain.file_name().is_some() {
            plain.pop();
        } else {
            plain.push(part);
        }
    }
    plain
}
