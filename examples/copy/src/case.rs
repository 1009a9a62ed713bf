//! Finds out whether a folder ignores letter case, and how it spells a name.

use crate::decide::metadata::Listing;
use crate::decide::names::in_other_case;
use crate::decide::pairing::differ_only_in_case;
use crate::{listing, scratch, stat};
use rustix::fs::{self, CWD, Mode, OFlags};
use std::ffi::{OsStr, OsString};
use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::path::{Path, PathBuf};

/// Asks for a listed name in another case. `None` if no name can tell.
pub fn by_listing(folder: BorrowedFd, names: &Listing) -> io::Result<Option<bool>> {
    let has_ascii = |name: &&OsString| name.as_encoded_bytes().iter().any(u8::is_ascii_alphabetic);
    let sample = names.keys().filter(has_ascii).find_map(|name| in_other_case(name));
    let is_conclusive = sample.is_some();
    let Some(other) = sample.or_else(|| names.keys().find_map(|name| in_other_case(name))) else {
        return Ok(None);
    };
    let other = OsStr::new(&other);
    let is_found = !names.contains_key(other) && is_found(folder, other)?;
    Ok((is_found || is_conclusive).then_some(is_found))
}

/// Only a fault of the file system is an error. It may refuse a spelling in many ways.
pub fn is_found(folder: BorrowedFd, name: &OsStr) -> io::Result<bool> {
    match stat::at(folder, name, false) {
        Err(error) if crate::run::can_pass(&error) => Err(error),
        outcome => Ok(outcome.is_ok()),
    }
}

pub fn by_probe(folder: BorrowedFd) -> io::Result<bool> {
    scratch::probe(folder, |name| is_found(folder, &name.to_ascii_uppercase()))
}

/// Asks the folders above `path`, which need not exist, as far up as its file system goes.
pub fn by_ancestors(path: &Path) -> Option<bool> {
    for (inner, folder) in path.ancestors().zip(path.ancestors().skip(1)) {
        let found = stat::at(CWD, inner.as_ref(), false).ok();
        if found.is_some_and(|found| found.is_mount) {
            break;
        }
        let other = inner.file_name().filter(|name| name.is_ascii()).and_then(in_other_case);
        if found.is_some() && other.is_some_and(|other| !folder.join(other).exists()) {
            return Some(false);
        }
        let ask = |(folder, names): (_, Listing)| by_listing(AsFd::as_fd(&folder), &names).ok()?;
        if let Some(answer) = list(CWD, folder.as_ref()).and_then(ask) {
            return Some(answer);
        }
    }
    None
}

fn list(parent: BorrowedFd, name: &OsStr) -> Option<(std::os::fd::OwnedFd, Listing)> {
    let flags = OFlags::RDONLY | OFlags::DIRECTORY | OFlags::CLOEXEC;
    let folder = fs::openat(parent, name, flags, Mode::empty()).ok()?;
    let names = listing::read(folder.as_fd()).ok()?;
    Some((folder, names))
}

/// `name` as `folder`, which is relative to `base`, lists it. Some FUSE file systems give each
/// spelling an identity of its own, so only this one can be compared.
pub fn listed_name(base: BorrowedFd, folder: &Path, name: &OsStr) -> OsString {
    let listed = || {
        stat::at(base, folder.join(in_other_case(name)?).as_ref(), false).ok()?;
        let (_, names) = list(base, folder.as_ref()).filter(|it| !it.1.contains_key(name))?;
        stat::at(base, folder.join(name).as_ref(), false).ok()?;
        names.into_keys().find(|other| differ_only_in_case(name, other))
    };
    listed().unwrap_or_else(|| name.into())
}

/// For an absolute path without links.
pub fn listed_path(path: &Path) -> PathBuf {
    let mut listed = PathBuf::from("/");
    for name in path.iter().skip(1) {
        listed.push(listed_name(CWD, &listed, name));
    }
    listed
}
