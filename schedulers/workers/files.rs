//! The operating system's files.

mod beneath;

use rustix::fs::{AtFlags, Dir, FileType, Mode, OFlags, statat};
use std::ffi::OsStr;
use std::fs;
use std::io::{self, ErrorKind};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use unspool::world::{DirEntry, Entries, FileKind, FileSystem, Metadata, OpenFile, OpenMode};

pub(crate) struct KernelFiles;

struct KernelFile {
    file: fs::File,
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
        Ok(Arc::new(KernelFile {
            file,
            is_direct: DIRECT.is_some_and(|direct| flags & direct != 0),
        }))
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
    let permissions = Mode::from_raw_mode(if creates { mode.mode & 0o7777 } else { 0 } as _);
    let inside = path.strip_prefix(root).map_err(|_| rustix::io::Errno::XDEV)?;
    Ok(beneath::open_beneath(root, &Path::new(".").join(inside), flags, permissions)?.into())
}

fn describe_entry(directory: &Dir, entry: &rustix::fs::DirEntry) -> io::Result<DirEntry> {
    let name = OsStr::from_bytes(entry.file_name().to_bytes());
    let kind = match entry.file_type() {
        // Some file systems do not keep it in the directory.
        FileType::Unknown => FileType::from_raw_mode(
            statat(directory.fd()?, name, AtFlags::SYMLINK_NOFOLLOW)?.st_mode,
        ),
        kind => kind,
    };
    let kind = match kind {
        FileType::RegularFile => FileKind::File,
        FileType::Directory => FileKind::Directory,
        FileType::Symlink => FileKind::Symlink,
        FileType::Fifo => FileKind::Fifo,
        FileType::Socket => FileKind::Socket,
        FileType::BlockDevice => FileKind::BlockDevice,
        FileType::CharacterDevice => FileKind::CharDevice,
        FileType::Unknown => FileKind::Other,
    };
    Ok(DirEntry::new(Path::new(""), name.to_owned(), kind))
}

impl OpenFile for KernelFile {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        self.file.read_at(buffer, offset)
    }

    #[cfg(target_os = "linux")]
    fn read_cached(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        use rustix::io::{ReadWriteFlags, preadv2};
        // The greatest offset would mean the file's own position.
        if self.is_direct || i64::try_from(offset).is_err() {
            return Err(ErrorKind::WouldBlock.into());
        }
        let is_empty = buffer.is_empty();
        match preadv2(
            &self.file,
            &mut [io::IoSliceMut::new(buffer)],
            offset,
            ReadWriteFlags::NOWAIT,
        ) {
            // Linux 5.9 and 5.10 can say 0 where they should say `EAGAIN`.
            Ok(0) if !is_empty && offset < self.file.metadata()?.len() => {
                Err(ErrorKind::WouldBlock.into())
            }
            Ok(count) => Ok(count),
            // Many file systems refuse the flag. A real error comes again from the real read.
            Err(_) => Err(ErrorKind::WouldBlock.into()),
        }
    }

    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<usize> {
        self.file.write_at(bytes, offset)
    }

    fn sync(&self, is_data_only: bool) -> io::Result<()> {
        if is_data_only { self.file.sync_data() } else { self.file.sync_all() }
    }

    fn set_len(&self, len: u64) -> io::Result<()> {
        self.file.set_len(len)
    }

    fn metadata(&self) -> io::Result<Metadata> {
        self.file.metadata().map(Metadata::from)
    }

    fn read_dir(&self) -> io::Result<Entries> {
        let mut directory = Dir::read_from(&self.file)?;
        Ok(Box::new(std::iter::from_fn(move || {
            let entry = directory.find(|entry| {
                !entry.as_ref().is_ok_and(|it| matches!(it.file_name().to_bytes(), b"." | b".."))
            })?;
            Some(entry.map_err(io::Error::from).and_then(|it| describe_entry(&directory, &it)))
        })))
    }

    fn descriptor(&self) -> Option<BorrowedFd<'_>> {
        Some(self.file.as_fd())
    }
}
