//! A file of a far source that is open, and the calls on it.

use super::assembly;
use super::calls::{SmallFile, bytes_of, digest};
use super::link::{Link, Reply};
use crate::copy_capnp::file;
use crate::decide::access::Acl;
use crate::decide::metadata::{FileType, Metadata};
use crate::delta::chunk::Chunk;
use crate::delta::sketch::MOST_TRAITS;
use crate::delta::tree::{Grain, Outline, SAMPLES};
use crate::destroy::OwnFile;
use crate::folder::Folder;
use crate::remote::compact::{self, Reader, written};
use crate::remote::extents::{BUFFER, Extents, MOST_EXTENTS};
use crate::remote::fault::broken;
use crate::run::Run;
use crate::{data, stat};
use std::ffi::OsStr;
use std::fs::File;
use std::io::{self, ErrorKind};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

/// Each level has at most half the chunks of the one below.
const HIGHEST_LEVEL: u8 = 20;
const BLOCK: usize = 4096;

pub enum FarFile {
    Small(SmallFile),
    Large(LargeFile),
}

pub struct LargeFile {
    pub metadata: Metadata,
    pub extents: Extents,
    pub traits: Vec<u32>,
    pub link: Link,
    number: u64,
}

impl FarFile {
    /// Fails unless all that is in `copy` then has the source's digest.
    pub fn copy_to(
        &self,
        run: &Run,
        place: (&Folder, &OsStr),
        copy: &OwnFile,
        offset: u64,
        reached: impl FnMut(u64) -> io::Result<()>,
    ) -> io::Result<()> {
        let SmallFile { metadata, digest, data, .. } = match self {
            Self::Small(file) => file,
            Self::Large(file) => return assembly::copy(run, file, place, copy, offset, reached),
        };
        if data.len() as u64 != metadata.size || blake3::hash(data) != *digest {
            return Err(assembly::wrong_digest());
        }
        if metadata.has_holes {
            let blocks = (0..).step_by(BLOCK).zip(data.chunks(BLOCK));
            for (offset, block) in blocks.filter(|(_, block)| !is_zero(block)) {
                copy.file().write_all_at(block, offset)?;
            }
            copy.resize(metadata.size)?;
        } else {
            copy.file().write_all_at(data, 0)?;
        }
        run.report.transferred(metadata.size);
        data::uncache(run, copy.file());
        if data.is_empty() { Ok(()) } else { run.leave_gap() }
    }
}

fn is_zero(bytes: &[u8]) -> bool {
    bytes.iter().all(|&byte| byte == 0)
}

impl Link {
    pub(super) fn open(
        &self,
        folder: &Path,
        name: &OsStr,
        with_traits: bool,
    ) -> io::Result<(LargeFile, Option<Acl>)> {
        let (folder, name, link) = (bytes_of(folder), bytes_of(name), self.clone());
        let opened = self.call(async move |clients| {
            let mut request = clients.source.open_request();
            request.get().set_folder(&folder);
            request.get().set_name(&name);
            request.get().set_with_traits(with_traits);
            let started = Instant::now();
            let response = request.send().promise.await?;
            link.0.round_trip.fetch_min(started.elapsed().as_micros() as u64, Relaxed);
            let found = response.get()?;
            let mut stat = Reader::of(link.0.machine, found.get_stat()?);
            let metadata = stat.metadata_of(FileType::RegularFile)?;
            let ranges = Reader::new(found.get_extents()?).ranges(metadata.size)?;
            if ranges.len() > MOST_EXTENTS {
                return Err(broken("too many extents"));
            }
            let traits = found.get_traits()?.iter().take(MOST_TRAITS).collect();
            let acl = compact::acl(found.get_acl()?)?;
            let number = link.0.files_opened.fetch_add(1, Relaxed);
            clients.files.borrow_mut().insert(number, found.get_file()?);
            Ok((LargeFile { metadata, extents: Extents::new(ranges), traits, link, number }, acl))
        });
        opened.wait()
    }
}

impl LargeFile {
    fn call<T, F>(&self, make: impl FnOnce(file::Client) -> F + Send + 'static) -> Reply<T>
    where
        T: Send + 'static,
        F: Future<Output = capnp::Result<T>> + 'static,
    {
        let number = self.number;
        self.link.call(async move |clients| {
            let file = clients.files.borrow().get(&number).cloned();
            // If the file has been dropped, so has the reply.
            let Some(file) = file else { return std::future::pending().await };
            make(file).await
        })
    }

    pub fn digest(&self) -> Reply<blake3::Hash> {
        self.call(async |file| {
            digest(file.digest_request().send().promise.await?.get()?.get_digest()?)
        })
    }

    pub fn read(&self, ranges: Vec<Range<u64>>) -> Reply<Vec<u8>> {
        self.call(async move |file| {
            let mut request = file.read_request();
            request.get().set_ranges(&written(|it| it.ranges(&ranges)));
            let response = request.send().promise.await?;
            let data = response.get()?.get_data()?;
            match data.len() as u64 == ranges.iter().map(|it| it.end - it.start).sum::<u64>() {
                true => Ok(data.into()),
                false => Err(broken("more or less data than was asked for")),
            }
        })
    }

    pub fn outline(&self) -> Reply<(Outline, blake3::Hash)> {
        let whole = 0..self.extents.size();
        self.call(async move |file| {
            let response = file.outline_request().send().promise.await?;
            let found = response.get()?;
            let outline = Outline {
                level: found.get_level(),
                top: Reader::new(found.get_top()?).chunks(&[whole])?,
                samples: Reader::new(found.get_samples()?).all(Reader::hash)?,
            };
            if outline.level > HIGHEST_LEVEL || outline.samples.len() > SAMPLES {
                return Err(broken("an outline that is too large"));
            }
            Ok((outline, digest(found.get_digest()?)?))
        })
    }

    pub fn chunks(&self, grain: Grain, ranges: Vec<Range<u64>>) -> Reply<Vec<Chunk>> {
        self.call(async move |file| {
            let mut request = file.chunks_request();
            request.get().set_ranges(&written(|it| it.ranges(&ranges)));
            match grain {
                Grain::Level(level) => request.get().set_level(level),
                Grain::Size(size) => request.get().set_size(size),
            }
            Reader::new(request.send().promise.await?.get()?.get_chunks()?).chunks(&ranges)
        })
    }

    /// Both sides hash their own file, and no data crosses the link.
    pub fn has_data_of(&self, run: &Run, twin: &File) -> io::Result<bool> {
        let found = stat::of(twin)?;
        if found.size != self.metadata.size {
            return Ok(false);
        }
        let digest = self.digest();
        match self.extents.hash(twin, self.extents.size(), &run.stop) {
            Err(error) if error.kind() == ErrorKind::UnexpectedEof => Ok(false),
            hashed => {
                Ok(hashed?.finalize() == digest.wait()? && self.has_holes_of(run, twin, &found)?)
            }
        }
    }

    /// Whether `twin` has only zeros where this file has holes.
    fn has_holes_of(&self, run: &Run, twin: &File, found: &Metadata) -> io::Result<bool> {
        let (mut offset, mut buffer) = (0, Vec::new());
        for next in self.extents.ranges.iter().cloned().chain(Some(found.size..found.size)) {
            while offset < next.start {
                run.check_stop()?;
                let extent = data::next_extent(twin, found, offset);
                offset = extent.end.min(next.start).min(extent.start + BUFFER);
                buffer.resize(offset.saturating_sub(extent.start) as usize, 0);
                twin.read_exact_at(&mut buffer, extent.start)?;
                if !is_zero(&buffer) {
                    return Ok(false);
                }
            }
            offset = next.end;
        }
        Ok(true)
    }
}

impl Drop for LargeFile {
    fn drop(&mut self) {
        let number = self.number;
        self.link.tell(move |clients| drop(clients.files.borrow_mut().remove(&number)));
    }
}
