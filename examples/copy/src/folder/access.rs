//! The mode and ACLs of a folder in the destination, from before the first file to after the last.

use super::Side;
use crate::decide::access::{self, Acl, NO_CEILING, OWNER_ALL, SET_GROUP};
use crate::decide::metadata::Metadata;
use crate::properties::{self, ACCESS_ACL, DEFAULT_ACL, Grant, Surroundings};
use crate::properties::{read_acl, set_mode, write_acl};
use crate::run::Run;
use crate::source::Source;
use crate::stat;
use rustix::io::Errno;
use std::io;
use std::os::fd::AsFd;

#[derive(Clone, Copy, PartialEq)]
pub enum Standing {
    Made,
    /// It was there, and is the twin of a folder of the source.
    Twin,
    /// A mount point, which keeps its own mode.
    Mount,
    /// The top folder. Copying a private folder's files into a shared one must not lock others
    /// out of that, so the files are made private instead.
    Top,
}

#[derive(Clone, Copy)]
pub struct FolderAccess {
    pub surroundings: Surroundings,
    mode: u32,
    final_mode: u32,
    /// Whether it is another user's, so that its properties cannot be set.
    is_foreign: bool,
    pub has_lost_acl: bool,
    /// Reported last, so that what is in the folder is still copied.
    owner_error: Option<Errno>,
}

/// The mode to make a folder with.
pub fn first_mode(run: &Run, source: &Source, above: Surroundings) -> io::Result<u32> {
    let grant = grant(run, source, Some(above))?;
    Ok(if grant.is_plain_in(above) { grant.mode | OWNER_ALL } else { OWNER_ALL })
}

fn grant<'a>(run: &Run, source: &'a Source, above: Option<Surroundings>) -> io::Result<Grant<'a>> {
    let (acl, wanted) = (source.acl(ACCESS_ACL)?, run.options.folder_properties);
    let ceiling = above.map_or(NO_CEILING, |above| above.ceiling) & source.ceiling();
    Ok(Grant::new(source.metadata(), acl, wanted, run.umask, ceiling))
}

impl FolderAccess {
    /// For a folder that nothing is put in.
    pub fn as_found(folder: &Metadata) -> Self {
        let user = rustix::process::geteuid();
        Self {
            surroundings: Surroundings::of(folder, false, NO_CEILING),
            mode: folder.mode,
            final_mode: folder.mode,
            is_foreign: folder.user != user.as_raw() && !user.is_root(),
            has_lost_acl: false,
            owner_error: None,
        }
    }

    /// Shuts out, before anything is put in `copy`, whoever `source` shuts out.
    pub fn settle(
        run: &Run,
        source: &Source,
        copy: &Side,
        standing: Standing,
        above: Option<Surroundings>,
    ) -> io::Result<Self> {
        let is_made = standing == Standing::Made;
        let may_have_acls = !is_made || above.is_none_or(|above| above.has_default_acl);
        let read = |which| if may_have_acls { read_acl(copy, which) } else { Ok(None) };
        let mut this = Self::as_found(&copy.metadata);
        this.is_foreign &= !is_made;
        let mut default_acl = read(DEFAULT_ACL)?;
        this.surroundings.has_default_acl = default_acl.is_some();

        let (wanted, mut grant) = (run.options.folder_properties, grant(run, source, above)?);
        let allowed = grant.allowed;
        let copier = rustix::process::geteuid().as_raw();
        let own_acl = read(ACCESS_ACL)?;
        // With an ACL, the group's bits may stand for anybody.
        let limit = if own_acl.is_some() { access::for_any_group(allowed) } else { allowed };
        let ceiling_in = |copy: &Metadata| access::ceiling(source.metadata(), limit, copy, copier);
        // Others may be using a folder that was there, and only a copy of security overrules them.
        let keeps_mode = match standing {
            Standing::Made => false,
            Standing::Mount => true,
            Standing::Top => !wanted.acl || ceiling_in(&copy.metadata) == NO_CEILING,
            Standing::Twin => {
                above.is_some_and(|above| above.ceiling != NO_CEILING)
                    || !wanted.mode && allowed & 0o055 == 0o055
            }
        };
        let mut found = copy.metadata;
        if !this.is_foreign && (wanted.owner || !keeps_mode) {
            found = this.take_owner(run, &grant, source, copy);
            this.surroundings = Surroundings::of(&found, default_acl.is_some(), NO_CEILING);
        }
        let cannot_set = |mut this: Self| {
            this.surroundings.ceiling = ceiling_in(&found);
            Ok(this)
        };
        if keeps_mode || this.is_foreign {
            return cannot_set(this);
        }
        if !is_made && access::exposes_to_owner(source.metadata(), allowed, &found, copier) {
            this.surroundings.ceiling = access::OWNER_ONLY;
        }
        if run.options.list_only {
            return Ok(this);
        }
        if !wanted.mode {
            let narrowed = found.mode & (allowed | access::OWNER_ONLY);
            grant.mode = if is_made { grant.mode | found.mode & SET_GROUP } else { narrowed };
        }

        let keeps_own_acl = !is_made && !wanted.acl;
        if !this.apply(&grant, copy, &found, own_acl, keeps_own_acl)? && !is_made {
            return cannot_set(this);
        }
        found.mode = this.mode;
        if wanted.acl {
            let acl = source.acl(DEFAULT_ACL)?;
            if acl != default_acl && write_acl(copy.as_fd(), DEFAULT_ACL, acl.as_ref())? {
                default_acl = acl;
            }
        }
        this.surroundings =
            Surroundings::of(&found, default_acl.is_some(), this.surroundings.ceiling);
        Ok(this)
    }

    /// Returns the metadata that `copy` then has. A listing only works that out.
    fn take_owner(&mut self, run: &Run, grant: &Grant, source: &Source, copy: &Side) -> Metadata {
        let (Metadata { user, group, .. }, found) = (*source.metadata(), copy.metadata);
        match (run.options.list_only, run.options.folder_properties.owner) {
            (true, true) => Metadata { user, group, ..found },
            (true, false) => found,
            (false, _) => grant.give_owner(copy.as_fd(), found).unwrap_or_else(|error| {
                self.owner_error = Errno::from_io_error(&error);
                found
            }),
        }
    }

    /// Returns false if the mode cannot be set.
    fn apply(
        &mut self,
        grant: &Grant,
        copy: &Side,
        found: &Metadata,
        own_acl: Option<Acl>,
        keeps_own_acl: bool,
    ) -> io::Result<bool> {
        let (mut mode, acl) = grant.for_owner_of(found);
        if acl.is_some() && own_acl.as_ref() == acl {
            self.final_mode = mode & !0o777 | found.mode & 0o777;
            return Ok(true);
        }
        if own_acl.is_some() && keeps_own_acl {
            // The mask holds its entries to what anybody may do.
            mode = access::for_any_group(mode);
        } else if own_acl.is_some() {
            // Without its ACL, the mask would count for the group.
            self.change_mode(copy, found.mode & access::OWNER_ONLY)?;
            write_acl(copy.as_fd(), ACCESS_ACL, None)?;
        }
        if !self.change_mode(copy, mode | self.mode & (OWNER_ALL | SET_GROUP))? {
            return Ok(false);
        }
        let has_acl = acl.is_some() && write_acl(copy.as_fd(), ACCESS_ACL, acl)?;
        self.has_lost_acl = grant.acl.is_some() && !has_acl;
        if has_acl {
            self.mode = stat::of(copy)?.mode;
            mode = mode & !0o777 | self.mode & 0o777;
        }
        self.final_mode = mode;
        Ok(true)
    }

    fn change_mode(&mut self, folder: &Side, mode: u32) -> io::Result<bool> {
        if mode != self.mode && set_mode(folder.as_fd(), mode)? {
            self.mode = mode;
        }
        Ok(mode == self.mode)
    }

    /// Lets the owner write in a read-only folder. If that fails, the write will say what is wrong.
    pub fn unlock(&mut self, folder: &Side) {
        if !self.is_foreign {
            let _ = self.change_mode(folder, self.mode | OWNER_ALL);
        }
    }

    pub fn is_finished(&self) -> bool {
        self.mode == self.final_mode && self.owner_error.is_none()
    }

    /// For when all that is inside is done, which would undo the times and may need the old mode.
    pub fn finish(&mut self, folder: &Side, times: Option<&Metadata>) -> io::Result<()> {
        self.change_mode(folder, self.final_mode)?;
        self.owner_error.map_or(Ok(()), Err)?;
        match times.map(|source| rustix::fs::futimens(folder, &properties::timestamps(source))) {
            Some(Err(Errno::PERM | Errno::ACCESS)) if self.is_foreign => Ok(()),
            outcome => Ok(outcome.unwrap_or(Ok(()))?),
        }
    }
}
