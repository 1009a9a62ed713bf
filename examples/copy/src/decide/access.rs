//! Modes that give nobody more than the source gave.

use super::metadata::Metadata;
use super::options::Properties;

pub const SET_ID_BITS: u32 = 0o6000;
pub const SET_GROUP: u32 = 0o2000;
pub const OWNER_ALL: u32 = 0o700;
/// Ceilings, which are masks on the modes of what is put in a folder.
pub const NO_CEILING: u32 = 0o7777;
pub const OWNER_ONLY: u32 = 0o7700;

/// A POSIX ACL as Linux stores it: a version in four bytes, then for each entry a tag and
/// permissions in two bytes each and an ID in four, all little-endian.
#[derive(Clone, Debug, PartialEq)]
pub struct Acl(pub Vec<u8>);

impl Acl {
    const NAMED_USER: u8 = 0x02;
    const OWNING_GROUP: u8 = 0x04;
    const NAMED_GROUP: u8 = 0x08;

    /// What is left of `mode` without the ACL. The mode's group bits are the ACL's mask, and not
    /// what the group may do. Whoever an entry holds back would count as the group or as others.
    fn flatten(&self, mode: u32) -> u32 {
        let mask = mode >> 3 & 7;
        let (mut group, mut others) = (mask, mode & 7);
        for entry in self.0.get(4..).unwrap_or_default().chunks_exact(8) {
            let allowed = u32::from(entry[2]) & mask;
            match entry[0] {
                Self::NAMED_USER => (group, others) = (group & allowed, others & allowed),
                Self::OWNING_GROUP => group &= allowed,
                Self::NAMED_GROUP => others &= allowed,
                _ => {}
            }
        }
        mode & OWNER_ONLY | group << 3 | others
    }
}

/// The source's mode, less what only its ACL made safe.
pub fn flat_mode(source: &Metadata, acl: Option<&Acl>) -> u32 {
    acl.map_or(source.mode, |acl| acl.flatten(source.mode))
}

/// The mode for a new copy that has the source's group and no ACL.
pub fn mode_of_copy(source: &Metadata, acl: Option<&Acl>, wanted: Properties, umask: u32) -> u32 {
    let mode = flat_mode(source, acl);
    match (wanted.mode, source.is_folder()) {
        (false, true) => (mode | OWNER_ALL) & 0o1777 & !umask,
        (false, false) => (mode | OWNER_ALL) & 0o666 & !umask,
        // A copy that has another owner must not run as that owner.
        (true, false) if !wanted.owner => mode & !SET_ID_BITS,
        (true, _) => mode,
    }
}

/// What is safe of `mode` whoever the group is: its members may have been others to the source,
/// and the reverse.
pub fn for_any_group(mode: u32) -> u32 {
    let common = mode >> 3 & mode & 7;
    mode & OWNER_ONLY | common << 3 | common
}

/// For a folder that cannot be given `mode`. If it lets in somebody whom the source's folder
/// kept out, what is put in it has to keep them out by itself.
pub fn ceiling(source: &Metadata, mode: u32, folder: &Metadata, copier: u32) -> u32 {
    let mode = if source.group == folder.group { mode } else { for_any_group(mode) };
    let exposes =
        folder.mode & !mode & 0o011 != 0 || exposes_to_owner(source, mode, folder, copier);
    if exposes { OWNER_ONLY } else { NO_CEILING }
}

/// No mode keeps a folder's owner out.
pub fn exposes_to_owner(source: &Metadata, mode: u32, folder: &Metadata, copier: u32) -> bool {
    ![0, copier, source.user].contains(&folder.user) && mode & 0o001 == 0
}

#[cfg(test)]
mod tests {
    use super::*;

    fn acl(entries: &[(u8, u8)]) -> Acl {
        let bytes = entries.iter().flat_map(|&(tag, allowed)| [tag, 0, allowed, 0, 9, 0, 0, 0]);
        Acl([2, 0, 0, 0].into_iter().chain(bytes).collect())
    }

    #[test]
    fn a_flattened_acl_lets_nobody_new_in() {
        let (user, group, named_group) = (Acl::NAMED_USER, Acl::OWNING_GROUP, Acl::NAMED_GROUP);
        assert_eq!(acl(&[(user, 6), (group, 0)]).flatten(0o660), 0o600);
        assert_eq!(acl(&[(user, 6), (group, 4)]).flatten(0o664), 0o644);
        assert_eq!(acl(&[(user, 0), (group, 4)]).flatten(0o644), 0o600);
        assert_eq!(acl(&[(group, 4), (named_group, 0)]).flatten(0o644), 0o640);
    }
}
