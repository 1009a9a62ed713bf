//! The file that is served, and its torrent.

use anyhow::{Context, Result, ensure};
use rustix::fs::{Advice, fadvise};
use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use tempfile::TempDir;

pub const BLOCK: usize = 16 * 1024;
pub const PIECE: usize = 1 << 20;
pub const PIECES: u32 = 1024;
pub const BYTES: u64 = PIECES as u64 * PIECE as u64;

/// Each block is noise that begins with its own offset, by which the peers check it.
pub struct Data {
    folder: TempDir,
    file: File,
    pub info_hash: [u8; 20],
}

impl Data {
    pub fn create(parent: &Path) -> Result<Self> {
        let folder = tempfile::tempdir_in(parent)?;
        let mut file = File::create(folder.path().join("image"))?;
        let mut piece = vec![0; PIECE];
        fastrand::fill(&mut piece);
        for start in (0..BYTES).step_by(PIECE) {
            for (offset, block) in (start..).step_by(BLOCK).zip(piece.chunks_mut(BLOCK)) {
                block[..8].copy_from_slice(&offset.to_be_bytes());
            }
            file.write_all(&piece)?;
        }
        file.sync_all()?;
        let mut data = Self { folder, file, info_hash: [0; 20] };
        let made = (Command::new("mktorrent").args(["-l", "20", "-o", "image.torrent", "image"]))
            .current_dir(data.folder())
            .stdout(Stdio::null())
            .status();
        ensure!(made.context("cannot run mktorrent")?.success(), "mktorrent failed");
        data.info_hash = info_hash(&data.torrent())?;
        Ok(data)
    }

    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    pub fn torrent(&self) -> PathBuf {
        self.folder().join("image.torrent")
    }

    /// Drops the file from the page cache, but for pages that a process has mapped.
    pub fn evict(&self) -> Result<()> {
        Ok(fadvise(&self.file, 0, None, Advice::DontNeed)?)
    }
}

fn info_hash(torrent: &Path) -> Result<[u8; 20]> {
    let script = "import libtorrent, sys; \
        sys.stdout.buffer.write(libtorrent.torrent_info(sys.argv[1]).info_hash().to_bytes())";
    let output = Command::new(crate::seeder::PYTHON).args(["-c", script]).arg(torrent).output()?;
    output.stdout.try_into().ok().context("python3-libtorrent is not installed")
}
