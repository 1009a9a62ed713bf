//! Asks the file system about a name, and changes nothing.

use crate::decide::metadata::{FileType, Identity, Metadata, NANOSECONDS, Volume};
use crate::decide::options::Options;
use crate::decide::select;
use rustix::fs::{self, AtFlags, CWD, Mode, OFlags, Stat, Statx, StatxAttributes, StatxFlags};
use rustix::io::Errno;
use std::ffi::OsStr;
use std::fs::File;
use std::io::{self, ErrorKind};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::path::Path;

/// Only NTFS has this extended attribute.
const NTFS_ATTRIBUTES: &str = "system.ntfs_attrib_be";

pub fn of(file: impl AsFd) -> io::Result<Metadata> {
    stat(file.as_fd(), "".as_ref(), AtFlags::EMPTY_PATH)
}

pub fn at(folder: impl AsFd, name: &OsStr, follow: bool) -> io::Result<Metadata> {
    let flags = if follow { AtFlags::empty() } else { AtFlags::SYMLINK_NOFOLLOW };
    stat(folder.as_fd(), name, flags | AtFlags::NO_AUTOMOUNT)
}

/// `None` if there is no such name. A link is not followed.
pub fn find(folder: impl AsFd, name: &OsStr) -> io::Result<Option<Metadata>> {
    match at(folder, name, false) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        outcome => outcome.map(Some),
    }
}

pub fn identity(path: &Path) -> Option<Identity> {
    at(CWD, path.as_ref(), true).ok().map(|found| found.identity)
}

/// Only `statx` shows a bind mount, whose device is that of its surroundings.
fn stat(folder: BorrowedFd, name: &OsStr, flags: AtFlags) -> io::Result<Metadata> {
    match fs::statx(folder, name, flags, StatxFlags::BASIC_STATS) {
        Err(Errno::NOSYS) => Ok(from_stat(fs::statat(folder, name, flags)?)),
        outcome => Ok(from_statx(outcome?)),
    }
}

fn from_statx(stat: Statx) -> Metadata {
    let time = |time: fs::StatxTimestamp| time.tv_sec as i128 * NANOSECONDS + time.tv_nsec as i128;
    let device = fs::makedev(stat.stx_dev_major, stat.stx_dev_minor);
    Metadata {
        identity: Identity { device, inode: stat.stx_ino },
        file_type: FileType::from_raw_mode(stat.stx_mode.into()),
        mode: u32::from(stat.stx_mode) & 0o7777,
        user: stat.stx_uid,
        group: stat.stx_gid,
        links: stat.stx_nlink.into(),
        size: stat.stx_size,
        has_holes: stat.stx_blocks < stat.stx_size / 512,
        is_mount: stat.stx_attributes.contains(StatxAttributes::MOUNT_ROOT),
        accessed: time(stat.stx_atime),
        modified: time(stat.stx_mtime),
        changed: time(stat.stx_ctime),
    }
}

#[allow(clippy::unnecessary_cast, reason = "the fields' types differ between systems")]
fn from_stat(stat: Stat) -> Metadata {
    Metadata {
        identity: Identity { device: stat.st_dev as u64, inode: stat.st_ino as u64 },
        file_type: FileType::from_raw_mode(stat.st_mode),
        mode: stat.st_mode as u32 & 0o7777,
        user: stat.st_uid,
        group: stat.st_gid,
        links: stat.st_nlink as u64,
        size: stat.st_size as u64,
        has_holes: (stat.st_blocks as u64) < stat.st_size as u64 / 512,
        is_mount: false,
        accessed: stat.st_atime as i128 * NANOSECONDS + stat.st_atime_nsec as i128,
        modified: stat.st_mtime as i128 * NANOSECONDS + stat.st_mtime_nsec as i128,
        changed: stat.st_ctime as i128 * NANOSECONDS + stat.st_ctime_nsec as i128,
    }
}

/// The numbers are those of `linux/magic.h`.
pub fn volume(folder: impl AsFd) -> Volume {
    match fs::fstatfs(folder).map(|it| it.f_type) {
        Ok(0x4d44) => Volume::Fat,
        Ok(0x2011_bab0) => Volume::ExFat,
        Ok(0x6573_5546) => Volume::Fuse,
        _ => Volume::Other,
    }
}

/// Whether a file that is deleted while it is open leaves no trace in `folder`. NFS, SMB and FUSE
/// give it another name. These are ext4, XFS, Btrfs, tmpfs, overlayfs, F2FS and ZFS.
pub fn hides_deleted_files(folder: impl AsFd) -> bool {
    const KINDS: [u32; 7] =
        [0xef53, 0x5846_5342, 0x9123_683e, 0x0102_1994, 0x794c_7630, 0xf2f5_2010, 0x2fc1_2fc1];
    fs::fstatfs(folder).is_ok_and(|it| KINDS.contains(&(it.f_type as u32)))
}

/// Whether `path`, which need not exist, is on NTFS.
pub fn is_on_ntfs(path: &Path) -> bool {
    let nearest = path.ancestors().find(|up| up.exists());
    nearest.is_some_and(|it| fs::getxattr(it, NTFS_ATTRIBUTES, &mut [0; 4]).is_ok())
}

/// Opens a file to read it. It does not wait for a writer if a pipe has just taken its place.
pub fn open(folder: BorrowedFd, name: &OsStr, follow: bool) -> io::Result<File> {
    let mut flags = OFlags::RDONLY | OFlags::CLOEXEC | OFlags::NONBLOCK | OFlags::NOCTTY;
    flags.set(OFlags::NOFOLLOW, !follow);
    Ok(fs::openat(folder, name, flags, Mode::empty())?.into())
}

/// Whether `file`, which is `name` in `folder`, has a wanted size, age and attributes.
pub fn passes_filters(
    options: &Options,
    folder: BorrowedFd,
    name: &OsStr,
    file: &Metadata,
) -> bool {
    let mut stored = [0; 4];
    if options.excluded_attributes != 0 {
        let path = Path::new("/proc/self/fd").join(folder.as_raw_fd().to_string()).join(name);
        let _ = fs::lgetxattr(path, NTFS_ATTRIBUTES, &mut stored);
    }
    select::passes_filters(options, name, file, u32::from_be_bytes(stored))
}
