//! A file of the source that the receiver has opened.

use super::gate::Gate;
use crate::copy_capnp::file;
use crate::decide::access::Acl;
use crate::decide::metadata::Metadata;
use crate::delta::Data;
use crate::delta::chunk::{self, FINEST};
use crate::delta::tree::{MOST_LEAVES, Tree, leaf_size};
use crate::properties::{ACCESS_ACL, read_acl};
use crate::remote::LONGEST_READ;
use crate::remote::compact::{Reader, written};
use crate::remote::extents::{Extents, Packed, shortened};
use crate::remote::fault::{broken, to_return};
use crate::run::source_changed;
use crate::source::Name;
use crate::{data, stat};
use capnp::{Error, Result};
use std::cell::OnceCell;
use std::io;
use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;
use unspool::schedulers::workers::weighted::WeightedPool;
use unspool::sync::{OwnedPermit, Permit, Semaphore};

pub struct Opened {
    pub metadata: Metadata,
    pub acl: Option<Acl>,
    pub packed: Packed,
}

impl Opened {
    /// With `is_whole`, holes count as data.
    pub fn new(name: Name, is_whole: bool) -> io::Result<Self> {
        let (file, metadata) = name.open_file_in(name.folder.source_side()?)?;
        let acl = read_acl(&file, ACCESS_ACL)?;
        let has_holes = metadata.has_holes && !is_whole;
        let extents = Extents::of(&file, &Metadata { has_holes, ..metadata });
        Ok(Self {
            metadata,
            acl,
            packed: Packed { file: file.into(), extents, stop: name.run.stop.clone() },
        })
    }

    pub fn read(&self, ranges: &[Range<u64>]) -> io::Result<Vec<u8>> {
        let mut data = vec![0; length(ranges) as usize];
        let mut rest = &mut data[..];
        for range in ranges {
            let part = rest.split_off_mut(..(range.end - range.start) as usize);
            self.packed.read_exact_at(part.expect("the lengths add up"), range.start)?;
        }
        Ok(data)
    }

    pub fn check_is_unchanged(&self) -> io::Result<()> {
        match self.metadata.is_unchanged_in(&stat::of(&self.packed.file)?) {
            true => Ok(()),
            false => Err(source_changed()),
        }
    }
}

fn length(ranges: &[Range<u64>]) -> u64 {
    ranges.iter().map(|range| range.end - range.start).sum()
}

pub struct Served {
    gate: Arc<Gate>,
    file: Arc<Opened>,
    tree: OnceCell<Tree>,
    /// Calls that hash, or have a long answer, are taken one at a time.
    turn: Semaphore,
    _room: OwnedPermit,
}

impl Served {
    pub fn new(gate: Arc<Gate>, file: Opened, room: OwnedPermit) -> Self {
        Self {
            gate,
            file: file.into(),
            tree: OnceCell::new(),
            turn: Semaphore::new(1),
            _room: room,
        }
    }

    fn take_turn(&self) -> Result<Permit<'_>> {
        self.turn.try_acquire().ok_or_else(|| Error::overloaded("the file is being hashed".into()))
    }

    /// Fails if the file has changed by the end of `job`.
    async fn work<T: Send + 'static>(
        &self,
        pool: &WeightedPool,
        job: impl FnOnce(&Opened) -> io::Result<T> + Send + 'static,
    ) -> Result<T> {
        let (file, gate) = (Arc::clone(&self.file), Arc::clone(&self.gate));
        let checked = move || {
            let value = job(&file).map_err(shortened)?;
            data::uncache(&gate.run, &file.packed.file);
            file.check_is_unchanged().map(|()| value)
        };
        pool.run(0, checked).await.map_err(to_return)
    }
}

impl file::Server for Served {
    async fn digest(
        self: Rc<Self>,
        _: file::DigestParams,
        mut results: file::DigestResults,
    ) -> Result<()> {
        let _turn = self.take_turn()?;
        let hash = |Opened { packed, .. }: &Opened| {
            Ok(packed.extents.hash(&packed.file, packed.size(), &packed.stop)?.finalize())
        };
        results.get().set_digest(self.work(&self.gate.run.link_pool, hash).await?.as_bytes());
        Ok(())
    }

    async fn read(
        self: Rc<Self>,
        params: file::ReadParams,
        mut results: file::ReadResults,
    ) -> Result<()> {
        self.gate.check_data_is_copied()?;
        let ranges = Reader::new(params.get()?.get_ranges()?).ranges(self.file.packed.size())?;
        if length(&ranges) > LONGEST_READ {
            return Err(broken("a read that is too long"));
        }
        let _room = self.gate.room_for_data(length(&ranges) as usize + size_of_val(&ranges[..]))?;
        let data = self.work(&self.gate.run.pool, move |file| file.read(&ranges)).await?;
        results.get().set_data(&data);
        Ok(())
    }

    async fn outline(
        self: Rc<Self>,
        _: file::OutlineParams,
        mut results: file::OutlineResults,
    ) -> Result<()> {
        self.gate.check_data_is_copied()?;
        let _turn = self.take_turn()?;
        let cut = |Opened { packed, .. }: &Opened| {
            let (mut hasher, size) = (blake3::Hasher::new(), packed.size());
            let tree = Tree::new(packed, 0..size, leaf_size(size), |it| _ = hasher.update(it))?;
            Ok((tree, hasher.finalize()))
        };
        let (tree, digest) = self.work(&self.gate.run.link_pool, cut).await?;
        let (outline, mut results) = (self.tree.get_or_init(|| tree).outline(), results.get());
        results.set_digest(digest.as_bytes());
        results.set_level(outline.level);
        results.set_top(&written(|it| it.chunks(&outline.top)));
        results.set_samples(&written(|it| outline.samples.iter().for_each(|&hash| it.hash(hash))));
        Ok(())
    }

    async fn chunks(
        self: Rc<Self>,
        params: file::ChunksParams,
        mut results: file::ChunksResults,
    ) -> Result<()> {
        let (_turn, params) = (self.take_turn()?, params.get()?);
        let tree = self.tree.get().ok_or_else(|| broken("a call for chunks before the outline"))?;
        let ranges = Reader::new(params.get_ranges()?).ranges(self.file.packed.size())?;
        let (level, size) = (params.get_level(), params.get_size());
        let chunks = if size == 0 {
            written(|it| ranges.iter().for_each(|range| it.chunks(tree.chunks(level, range))))
        } else if size.is_power_of_two() && size >= FINEST && length(&ranges) / size <= MOST_LEAVES
        {
            let cut = move |file: &Opened| {
                let mut chunks = Vec::new();
                for range in ranges {
                    chunk::cut(&file.packed, range, size, &mut chunks, |_| {})?;
                }
                Ok(written(|it| it.chunks(&chunks)))
            };
            self.work(&self.gate.run.link_pool, cut).await?
        } else {
            return Err(broken("a call for too many chunks"));
        };
        results.get().set_chunks(&chunks);
        Ok(())
    }
}
