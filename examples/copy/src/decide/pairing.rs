//! Finds the names that differ in spelling and are one name to the destination.

use super::metadata::Listing;
use super::names::{case_key, loose_key};
use std::collections::{HashMap, HashSet};
use std::ffi::OsStr;

/// How a name of the source stands to others. Most names have no such relation.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Relation<'a> {
    /// The destination lists it in this spelling.
    pub alias: Option<&'a OsStr>,
    /// Its place in the destination belongs to this name.
    pub lost_to: Option<&'a OsStr>,
    /// Another name of the source has lost to it.
    pub has_won: bool,
    /// Only making it after the others will show whether it clashes with one of them.
    pub is_doubtful: bool,
}

#[derive(Default)]
pub struct Pairing<'a> {
    pub relations: HashMap<&'a OsStr, Relation<'a>>,
    /// Names of the destination that are, or may be, a name of the source in another spelling.
    pub taken: HashSet<&'a OsStr>,
}

/// The names that may be one, by side.
#[derive(Default)]
struct Group<'a> {
    source: Vec<&'a OsStr>,
    destination: Vec<&'a OsStr>,
}

pub struct Groups<'a> {
    groups: Vec<Group<'a>>,
    ignores_case: bool,
}

pub fn differ_only_in_case(one: &OsStr, other: &OsStr) -> bool {
    case_key(&one.to_string_lossy()) == case_key(&other.to_string_lossy())
}

impl<'a> Groups<'a> {
    pub fn new(source: &'a Listing, destination: &'a Listing, ignores_case: bool) -> Self {
        // One that keeps case may still normalize, which leaves ASCII alone.
        let keyed = |listing: &'a Listing| {
            let names = listing.keys().filter(move |name| ignores_case || !name.is_ascii());
            names.filter_map(|name| Some((loose_key(name.to_str()?), name.as_os_str())))
        };
        let mut groups = HashMap::<_, Group>::new();
        // Lower case comes first, since some file systems list every name so.
        for (key, name) in keyed(source).rev() {
            groups.entry(key).or_default().source.push(name);
        }
        for (key, name) in keyed(destination) {
            if let Some(group) = groups.get_mut(&key) {
                group.destination.push(name);
            }
        }
        let has_choice = |group: &Group| group.source.len() + group.destination.len() > 1;
        Self { groups: groups.into_values().filter(has_choice).collect(), ignores_case }
    }

    /// The names that the destination does not list, and must be asked for.
    pub fn questions(&self) -> impl Iterator<Item = &'a OsStr> {
        self.groups.iter().filter(|group| !group.destination.is_empty()).flat_map(Group::unlisted)
    }

    /// `found` are the [`questions`](Self::questions) that the destination has a file for.
    pub fn pair(&self, found: &HashSet<&OsStr>, is_wanted: impl Fn(&OsStr) -> bool) -> Pairing<'a> {
        let mut pairing = Pairing::default();
        for group in &self.groups {
            let listed = group.source.iter().filter(|name| group.destination.contains(name));
            // Each place in the destination, and the name of the source that has it.
            let mut owners: Vec<_> = listed.map(|&name| (name, name)).collect();
            for name in group.unlisted() {
                let is_twin = |other: &&OsStr| differ_only_in_case(name, other);
                let mut relation = Relation::default();
                let place = if found.contains(name) {
                    let only = (group.destination.len() == 1).then(|| group.destination[0]);
                    let place = group.destination.iter().copied().find(is_twin).or(only);
                    match place {
                        Some(place) => pairing.taken.extend([place]),
                        None => {
                            pairing.taken.extend(&group.destination);
                            relation.lost_to = group.destination.first().copied();
                        }
                    }
                    place
                } else {
                    owners.iter().map(|it| it.0).find(is_twin).filter(|_| self.ignores_case)
                };
                if !is_wanted(name) {
                    continue;
                }
                if let Some(&(_, owner)) = owners.iter().find(|it| Some(it.0) == place) {
                    relation.lost_to = Some(owner);
                    pairing.relations.entry(owner).or_default().has_won = true;
                } else if relation.lost_to.is_none() {
                    relation.alias = place;
                    relation.is_doubtful = place.is_none() && !owners.is_empty();
                    owners.push((place.unwrap_or(name), name));
                }
                pairing.relations.insert(name, relation);
            }
        }
        pairing
    }
}

impl<'a> Group<'a> {
    fn unlisted(&self) -> impl Iterator<Item = &'a OsStr> {
        self.source.iter().copied().filter(|name| !self.destination.contains(name))
    }
}

#[cfg(test)]
mod tests {
    use super::super::metadata::{Entry, FileType};
    use super::*;

    /// Describes each name of the source, where the destination finds every name in `found`.
    fn pair(source: &str, destination: &str, found: &str) -> String {
        let entry = Entry { file_type: FileType::RegularFile, link: None };
        let list = |names: &str| names.split_whitespace().map(|it| (it.into(), entry)).collect();
        let (source, destination): (Listing, Listing) = (list(source), list(destination));
        let found = found.split_whitespace().map(OsStr::new).collect();
        let pairing = Groups::new(&source, &destination, true).pair(&found, |_| true);
        let describe = |name: &OsStr| match pairing.relations.get(name).copied() {
            Some(Relation { lost_to: Some(other), .. }) => format!("lost:{}", other.display()),
            Some(Relation { has_won: true, .. }) => "won".into(),
            Some(Relation { alias: Some(alias), .. }) => format!("as:{}", alias.display()),
            Some(Relation { is_doubtful: true, .. }) => "doubtful".into(),
            _ => "-".into(),
        };
        source.keys().map(|name| describe(name)).collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn a_place_in_the_destination_goes_to_one_name() {
        assert_eq!(pair("docs", "Docs", "docs"), "as:Docs");
        assert_eq!(pair("A a", "", ""), "lost:a won");
        assert_eq!(pair("A a", "A", "a"), "won lost:A");
        assert_eq!(pair("ss ß", "", ""), "doubtful -");
        assert_eq!(pair("SS", "ss ß", "SS"), "as:ss");
        assert_eq!(pair("é", "e\u{301}", "é"), "as:e\u{301}");
        assert_eq!(pair("é", "e\u{301}", ""), "-");
    }
}
