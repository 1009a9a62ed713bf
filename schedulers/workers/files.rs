//! The operating system's files.

use std::io;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use unspool::world::{FileSystem, Metadata, OpenFile};

pub(super) struct KernelFiles;

struct KernelFile(std::fs::File);

impl FileSystem for KernelFiles {
    fn open(&self, path: &Path) -> io::Result<Arc<dyn OpenFile>> {
        Ok(Arc::new(KernelFile(std::fs::File::open(path)?)))
    }

    fn metadata(&self, path: &Path) -> io::Result<Metadata> {
        std::fs::metadata(path).map(Metadata::from)
    }

    fn canonicalize(&self, path: &Path) -> io::Result<PathBuf> {
        std::fs::canonicalize(path)
    }
}

impl OpenFile for KernelFile {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        loop {
            match self.0.read_at(buffer, offset) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                result => return result,
            }
        }
    }

    fn metadata(&self) -> io::Result<Metadata> {
        self.0.metadata().map(Metadata::from)
    }
}
