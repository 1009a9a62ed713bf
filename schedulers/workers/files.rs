//! The operating system's files.

mod beneath;
mod listing;

use super::super::sync::{Mutex, MutexGuard, lock};
use rustix::fs::{Mode, OFlags};
use rustix::io::Errno;
use std::ffi::{OsStr, OsString};
use std::fs;
use std::io::{self, ErrorKind, Seek, Write};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use unspool::world::{DirEntry, Entries, FileSystem, Metadata, OpenFile, OpenMode};

/// The operating system's files, which a runtime has unless it is given others. To change one
/// thing about them, return this from [`FileSystem::wrapped`].
#[derive(Clone, Debug, Default)]
pub struct KernelFiles;

/// Clones share the descriptor.
#[derive(Clone)]
struct KernelFile(Arc<Opened>);

struct Opened {
    file: fs::File,
    /// Held across the calls that move and read the kernel's own offset.
    offset: Mutex<()>,
    appends: bool,
    /// A direct read always waits for the device, even when it is told not to wait.
    #[cfg_attr(not(target_os = "linux"), expect(dead_code, reason = "no read is tried early"))]
    is_direct: bool,
}

#[cfg(target_os = "linux")]
const DIRECT: Option<i32> = Some(OFlags::DIRECT.bits().cast_signed());
#[cfg(not(target_os = "linux"))]
const DIRECT: Option<i32> = None;

impl FileSystem for KernelFiles {
    fn open(&self, path: &Path, mode: &OpenMode) -> io::Result<Arc<dyn OpenFile>> {
        let no_direct = || io::Error::new(ErrorKind::Unsupported, "direct I/O needs Linux");
        let flags =
            mode.custom_flags | if mode.direct { DIRECT.ok_or_else(no_direct)? } else { 0 };
        let file = match &mode.beneath {
            Some(root) => open_beneath(root, path, mode, flags)?,
            None => fs::OpenOptions::new()
                .read(mode.read)
                .write(mode.write)
                .append(mode.append)
                .truncate(mode.truncate)
                .create(mode.create)
                .create_new(mode.create_new)
                .mode(mode.mode)
                .custom_flags(flags)
                .open(path)?,
        };
        let appends = mode.append || flags & OFlags::APPEND.bits().cast_signed() != 0;
        let is_direct = DIRECT.is_some_and(|direct| flags & direct != 0);
        let opened = Opened { file, offset: Mutex::new(()), appends, is_direct };
        Ok(Arc::new(KernelFile(Arc::new(opened))))
    }

    fn metadata(&self, path: &Path) -> io::Result<Metadata> {
        fs::metadata(path).map(Metadata::from)
    }

    fn symlink_metadata(&self, path: &Path) -> io::Result<Metadata> {
        fs::symlink_metadata(path).map(Metadata::from)
    }

    fn canonicalize(&self, path: &Path) -> io::Result<PathBuf> {
        fs::canonicalize(path)
    }

    fn read_dir(&self, path: &Path) -> io::Result<Entries> {
        let directory = path.to_owned();
        Ok(Box::new(fs::read_dir(path)?.map(move |entry| {
            let entry = entry?;
            Ok(DirEntry::new(&directory, entry.file_name(), entry.file_type()?.into()))
        })))
    }

    fn create_dir(&self, path: &Path) -> io::Result<()> {
        fs::create_dir(path)
    }

    fn create_dir_all(&self, path: &Path) -> io::Result<()> {
        fs::create_dir_all(path)
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        fs::rename(from, to)
    }

    fn remove_file(&self, path: &Path) -> io::Result<()> {
        fs::remove_file(path)
    }

    fn remove_dir(&self, path: &Path) -> io::Result<()> {
        fs::remove_dir(path)
    }

    fn remove_dir_all(&self, path: &Path) -> io::Result<()> {
        fs::remove_dir_all(path)
    }
}

const DISAGREEMENT: &str = "opening needs `read`, `write` or `append`; `create` needs `write` or \
    `append`; `truncate` needs `write` without `append`";

/// `std` cannot open relative to a directory, so its rules for the settings are repeated here.
fn open_beneath(root: &Path, path: &Path, mode: &OpenMode, custom: i32) -> io::Result<fs::File> {
    let (writes, creates) = (mode.write || mode.append, mode.create || mode.create_new);
    let truncates = mode.truncate && !mode.create_new;
    let mut flags = match (mode.read, writes) {
        (true, false) if !creates && !truncates => OFlags::RDONLY,
        (true, true) if !(mode.append && truncates) => OFlags::RDWR,
        (false, true) if !(mode.append && truncates) => OFlags::WRONLY,
        _ => return Err(io::Error::new(ErrorKind::InvalidInput, DISAGREEMENT)),
    };
    flags.set(OFlags::APPEND, mode.append);
    flags.set(OFlags::TRUNC, truncates);
    flags.set(OFlags::CREATE, creates);
    flags.set(OFlags::EXCL, mode.create_new);
    flags |= OFlags::CLOEXEC | (OFlags::from_bits_retain(custom.cast_unsigned()) - OFlags::RWMODE);
    // `openat2` refuses permissions that it has no use for.
    let permissions =
        Mode::from_raw_mode(if makes_file(flags) { mode.mode & 0o7777 } else { 0 } as _);
    Ok(beneath::open_beneath(root, &relative(root, path)?, flags, permissions)?.into())
}

fn makes_file(flags: OFlags) -> bool {
    #[cfg(target_os = "linux")]
    if flags.contains(OFlags::TMPFILE) {
        return true;
    }
    flags.contains(OFlags::CREATE)
}

/// `path` from `root`, with any final `/` or `/.`. Those demand a directory, and `Path` drops them.
fn relative(root: &Path, path: &Path) -> io::Result<PathBuf> {
    let inside = path.strip_prefix(root).map_err(|_| Errno::XDEV)?;
    if inside.as_os_str().is_empty() {
        return Ok(".".into());
    }
    let whole = path.as_os_str().as_bytes();
    let mut trimmed = whole;
    while let [rest @ .., b'/'] | [rest @ .., b'/', b'.'] = trimmed {
        trimmed = rest;
    }
    Ok(OsString::from_iter([inside.as_os_str(), OsStr::from_bytes(&whole[trimmed.len()..])]).into())
}

impl KernelFile {
    fn file(&self) -> &fs::File {
        &self.0.file
    }

    fn lock_offset(&self) -> MutexGuard<'_, ()> {
        lock(&self.0.offset)
    }
}

impl OpenFile for KernelFile {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        self.file().read_at(buffer, offset)
    }

    #[cfg(target_os = "linux")]
    fn read_cached(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        use rustix::io::{ReadWriteFlags, preadv2};
        // The greatest offset would mean the file's own position.
        if self.0.is_direct || i64::try_from(offset).is_err() {
            return Err(ErrorKind::WouldBlock.into());
        }
        let slices = &mut [io::IoSliceMut::new(buffer)];
        match preadv2(self.file(), slices, offset, ReadWriteFlags::NOWAIT) {
            // Linux 5.9 and 5.10 can say 0 where they should say `EAGAIN`.
            Ok(0) if !buffer.is_empty() && offset < self.file().metadata()?.len() => {
                Err(ErrorKind::WouldBlock.into())
            }
            Ok(count) => Ok(count),
            // tmpfs refuses the flag, though it has no disk to wait for. Only files in memory have
            // seals, and unlike `fstatfs` that question never goes to a server.
            Err(Errno::OPNOTSUPP) if rustix::fs::fcntl_get_seals(self.file()).is_ok() => {
                self.read_at(buffer, offset)
            }
            // Many file systems refuse the flag. A real error comes again from the real read.
            Err(_) => Err(ErrorKind::WouldBlock.into()),
        }
    }

    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<usize> {
        // By POSIX `pwrite` ignores `O_APPEND`. It is still the call that refuses a bad offset, or
        // a file that has none.
        if self.0.appends && i64::try_from(offset).is_ok() && self.is_seekable() {
            return self.append(bytes, offset).map(|(count, _)| count);
        }
        self.file().write_at(bytes, offset)
    }

    fn append(&self, bytes: &[u8], _: u64) -> io::Result<(usize, u64)> {
        let _turn = self.lock_offset();
        Ok((self.file().write(bytes)?, self.file().stream_position()?))
    }

    fn sync(&self, is_data_only: bool) -> io::Result<()> {
        if is_data_only { self.file().sync_data() } else { self.file().sync_all() }
    }

    fn set_len(&self, len: u64) -> io::Result<()> {
        self.file().set_len(len)
    }

    fn metadata(&self) -> io::Result<Metadata> {
        self.file().metadata().map(Metadata::from)
    }

    fn read_dir(&self) -> io::Result<Entries> {
        listing::list(self.clone())
    }

    fn descriptor(&self) -> Option<BorrowedFd<'_>> {
        Some(self.file().as_fd())
    }
}
