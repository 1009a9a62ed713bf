//! Lists a tree depth first, a page at a time.

use super::gate;
use crate::decide::access::NO_CEILING;
use crate::decide::metadata::{Entry, FileType, Listing};
use crate::decide::names::Reserved;
use crate::folder::{Folder, Place};
use crate::properties::{ACCESS_ACL, DEFAULT_ACL};
use crate::purge;
use crate::remote::DEEPEST;
use crate::remote::compact::Writer;
use crate::remote::page::{Details, Head, Listed, Rare, Record};
use crate::run::{Run, can_pass};
use crate::source::Name;
use std::collections::btree_map::IntoIter;
use std::ffi::{OsStr, OsString};
use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

const PAGE: usize = 32 << 10;
/// On a slow source, a page that is not full goes after this long.
const LONGEST_PAGE: Duration = Duration::from_millis(20);

pub struct Lister {
    /// The next is last.
    waiting: Vec<Place>,
    current: Option<Current>,
}

struct Current {
    folder: Arc<Folder>,
    names: IntoIter<OsString, Entry>,
    previous: OsString,
    below: Vec<Place>,
}

impl Lister {
    pub fn new(top: Place) -> Self {
        Self { waiting: vec![top], current: None }
    }

    pub fn is_done(&self) -> bool {
        self.waiting.is_empty() && self.current.is_none()
    }

    /// Blocks.
    pub fn next_page(&mut self, run: &Run) -> Vec<u8> {
        let (started, mut page) = (Instant::now(), Writer::default());
        let has_room = |page: &Writer| page.bytes.len() < PAGE && started.elapsed() < LONGEST_PAGE;
        while has_room(&page) {
            if let Some(current) = &mut self.current {
                if current.write_entries(run, &mut page, has_room) {
                    self.waiting.extend(current.below.drain(..).rev());
                    self.current = None;
                    Record::End.write(&mut page, "".as_ref());
                }
                continue;
            }
            let Some(place) = self.waiting.pop() else { break };
            let record = match open(run, place) {
                Ok((folder, names, head)) => {
                    let (folder, names) = (Arc::new(folder), names.into_iter());
                    let (previous, below) = Default::default();
                    self.current = Some(Current { folder, names, previous, below });
                    Record::Head(head)
                }
                Err(error) => Record::Failure((&error).into()),
            };
            record.write(&mut page, "".as_ref());
        }
        page.bytes
    }
}

fn open(run: &Run, place: Place) -> io::Result<(Folder, Listing, Head)> {
    let (folder, names) = gate::read(run, place)?;
    if folder.level > DEEPEST {
        return Err(io::Error::other(format!("a remote copy goes only {DEEPEST} levels deep")));
    }
    let is_probe = |name: &&OsString| matches!(Reserved::of(name), Some((Reserved::Probe, _)));
    for name in names.keys().filter(|_| run.options.move_files).filter(is_probe) {
        purge::sweep(run, &folder, name, true)?;
    }
    let source = folder.source()?;
    let head = Head {
        metadata: *source.metadata(),
        ceiling: source.ceiling(),
        volume: folder.volumes[0],
        case: folder.case,
        acl: source.acl(ACCESS_ACL)?,
        default_acl: if run.options.folder_properties.acl {
            source.acl(DEFAULT_ACL)?
        } else {
            None
        },
    };
    Ok((folder, names, head))
}

impl Current {
    /// Returns whether the folder has no more.
    fn write_entries(
        &mut self,
        run: &Run,
        page: &mut Writer,
        has_room: impl Fn(&Writer) -> bool,
    ) -> bool {
        let Self { folder, names, previous, below } = self;
        folder.with_selection(run, |selection| {
            for (name, entry) in names {
                let (mut is_entered, mut found) = (false, None);
                match gate::item(selection, &name, entry) {
                    item @ Some(_) if entry.is_folder() => {
                        let (parent, name) = (Some(Arc::clone(folder)), Box::<OsStr>::from(&*name));
                        below.push(Place { parent, name, item });
                        is_entered = true;
                    }
                    // The receiver asks again for what fails here, and so learns why.
                    Some(item) => {
                        found =
                            details(Name { run, folder, name: &name, follows: item.follows }).ok()
                    }
                    None => {}
                }
                let record = Record::Entry(Listed { name, entry, is_entered, details: found });
                record.write(page, previous);
                if let Record::Entry(listed) = record {
                    *previous = listed.name;
                }
                if !has_room(page) {
                    return false;
                }
            }
            true
        })
    }
}

pub fn details(file: Name) -> io::Result<Details> {
    let (options, (metadata, passes_filters)) = (&file.run.options, file.stat()?);
    let is_opened = metadata.file_type == FileType::RegularFile
        && (options.list_only || options.include_tweaked || options.fix_security);
    if !passes_filters || !(is_opened || file.follows || metadata.is_link()) {
        return Ok(Details { metadata, passes_filters, rare: None });
    }
    // These errors count only if the file proves to be copied.
    let text = |error: io::Error| if can_pass(&error) { Err(error) } else { Ok(error.to_string()) };
    let mut rare = Rare::default();
    if metadata.is_link() {
        rare.target = file.target()?;
    }
    if file.follows {
        rare.is_private = file.ceiling()? != NO_CEILING;
        rare.refusal = file.check_target().map_or_else(text, |()| Ok(String::new()))?;
    }
    if is_opened {
        match file.acl() {
            Ok(acl) => rare.acl = acl,
            Err(error) => rare.read_error = text(error)?,
        }
    }
    let is_plain =
        !metadata.is_link() && !file.follows && rare.acl.is_none() && rare.read_error.is_empty();
    Ok(Details { metadata, passes_filters, rare: (!is_plain).then(|| rare.into()) })
}
