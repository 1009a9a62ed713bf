//! The rule for deleting and replacing, which `docs/copy.md` states.
//!
//! Only this module makes a [`Permit`], and `destroy` does nothing without one. Names that the
//! command line leaves out get no task from the planner, and so are never asked about.

use super::class::Class;
use super::metadata::Metadata;
use super::names::Reserved;
use super::options::Options;
use std::ffi::OsStr;
use std::fmt;

/// Leave to destroy one thing, for as long as that stays as it was judged.
#[derive(Debug)]
pub struct Permit(Metadata);

impl Permit {
    pub fn judged(&self) -> &Metadata {
        &self.0
    }
}

/// Why something is not destroyed.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Keep {
    Unasked,
    Excluded,
    MayBeExcluded,
    Filtered,
    HoldsKept,
    TooDeep,
    Mount,
    InMount,
    Needed,
    LinksUnknown,
    Unordered,
    Differs,
    OnlyCopy,
    Clash,
    Reserved,
    LinkStays,
    InUse,
}

impl Keep {
    /// Whether the command asked for what cannot safely be done, which is a failure.
    pub fn is_failure(self) -> bool {
        use Keep::*;
        !matches!(self, Unasked | Excluded | Filtered | HoldsKept | TooDeep | InMount | InUse)
    }
}

impl fmt::Display for Keep {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(match self {
            Self::Unasked => "no switch asks to delete it",
            Self::Excluded => "the command leaves it out",
            Self::MayBeExcluded => "an exclusion may mean it; write that as a plain name or path",
            Self::Filtered => "its size, age or attributes are excluded",
            Self::HoldsKept => "something in it is excluded or kept",
            Self::TooDeep => "it is deeper than the copy goes",
            Self::Mount => "another file system is mounted here",
            Self::InMount => "a purge does not enter another file system",
            Self::Needed => "a link of the source, or the command itself, leads to it",
            Self::LinksUnknown => "the source's links, which may lead to it, could not be read",
            Self::Unordered => {
                "the sizes differ, and the times are too close to tell which is newer"
            }
            Self::Differs => {
                "its twin has the same size and time but other data; /IS replaces that"
            }
            Self::OnlyCopy => "its twin in the destination is the same file, and not a copy",
            Self::Clash => "the destination takes another name of the source for the same",
            Self::Reserved => "a later run would take its copy for a temporary file",
            Self::LinkStays => "a link that was not moved leads to it",
            Self::InUse => "another run is writing it",
        })
    }
}

impl std::error::Error for Keep {}

/// What the source's links say of something in the destination.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Need {
    Free,
    Needed,
    Unknown,
}

impl Need {
    fn check(self) -> Result<(), Keep> {
        match self {
            Self::Free => Ok(()),
            Self::Needed => Err(Keep::Needed),
            Self::Unknown => Err(Keep::LinksUnknown),
        }
    }
}

/// Something in the destination that the source lacks, or has as another kind of thing.
pub struct Extra {
    pub metadata: Metadata,
    pub level: u64,
    pub passes_filters: bool,
    pub is_in_mount: bool,
    pub need: Need,
}

/// For a folder, the permit covers only the folder itself, once it is empty.
pub fn purge(options: &Options, extra: &Extra) -> Result<Permit, Keep> {
    let is_folder = extra.metadata.is_folder();
    require(is_folder || extra.passes_filters, Keep::Filtered)?;
    require(options.deletes_extras(), Keep::Unasked)?;
    require(!is_folder || options.reaches(extra.level), Keep::TooDeep)?;
    require(!extra.is_in_mount, Keep::InMount)?;
    require(!extra.metadata.is_mount, Keep::Mount)?;
    extra.need.check()?;
    Ok(Permit(extra.metadata))
}

/// For putting a whole copy of a selected file or link in the place of `twin`. `need` is only
/// of concern if that is a link, which brings no data of its own.
pub fn replace(
    options: &Options,
    class: Class,
    twin: &Metadata,
    need: Need,
    may_be_excluded: bool,
) -> Result<Permit, Keep> {
    require(!may_be_excluded, Keep::MayBeExcluded)?;
    require(class.is_copied(options) && !twin.is_folder(), Keep::Unasked)?;
    let goes_by_age = options.exclude_older || options.exclude_newer;
    require(class != Class::Unordered || !goes_by_age, Keep::Unordered)?;
    require(!twin.is_mount, Keep::Mount)?;
    need.check()?;
    Ok(Permit(*twin))
}

/// What stands in the destination for a file of the source.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Successor {
    /// A durable copy, which this run wrote or compared byte for byte.
    Copy,
    OtherData,
    TheSameFile,
}

/// For deleting `entry`, the file or link that a move found in the source.
pub fn remove_moved(
    options: &Options,
    entry: &Metadata,
    successor: Successor,
    stays: Option<Keep>,
) -> Result<Permit, Keep> {
    require(options.move_files && !options.placeholders, Keep::Unasked)?;
    require(successor != Successor::TheSameFile, Keep::OnlyCopy)?;
    require(successor != Successor::OtherData, Keep::Differs)?;
    require(!entry.is_mount, Keep::Mount)?;
    stays.map_or(Ok(Permit(*entry)), Err)
}

/// For deleting a folder of the source that the destination has, if it is empty.
pub fn remove_emptied(
    options: &Options,
    folder: &Metadata,
    is_linked: bool,
) -> Result<Permit, Keep> {
    require(options.move_folders && folder.is_folder(), Keep::Unasked)?;
    require(!is_linked, Keep::LinkStays)?;
    Ok(Permit(*folder))
}

/// For deleting a file that a run of the copier made for its own use.
pub fn sweep(name: &OsStr, file: &Metadata, is_in_use: bool) -> Result<Permit, Keep> {
    require(Reserved::of(name).is_some() && !file.is_folder() && !file.is_mount, Keep::Unasked)?;
    require(!is_in_use, Keep::InUse)?;
    Ok(Permit(*file))
}

fn require(holds: bool, otherwise: Keep) -> Result<(), Keep> {
    if holds { Ok(()) } else { Err(otherwise) }
}
