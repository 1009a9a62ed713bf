//! The calls on the source, each with the checks on its answer.

use super::link::{Link, Reply};
use crate::copy_capnp::{small_file, witness};
use crate::decide::access::Acl;
use crate::decide::metadata::{FileType, Metadata};
use crate::decide::names::Reserved;
use crate::links::{Key, Links};
use crate::moving::Removed;
use crate::remote::compact::{self, Machine, Reader, written};
use crate::remote::fault::{broken, to_return};
use crate::remote::page::Details;
use crate::stat;
use crate::walk::SMALL_FILE;
use std::ffi::OsStr;
use std::os::fd::OwnedFd;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::rc::Rc;
use std::sync::Arc;
use unspool_services::new_client;

pub struct SmallFile {
    pub metadata: Metadata,
    pub acl: Option<Acl>,
    pub digest: blake3::Hash,
    /// Empty if only the digest was asked for.
    pub data: Vec<u8>,
}

pub fn bytes_of(name: impl AsRef<OsStr>) -> Vec<u8> {
    name.as_ref().as_bytes().into()
}

pub fn digest(bytes: &[u8]) -> capnp::Result<blake3::Hash> {
    blake3::Hash::from_slice(bytes).map_err(|_| broken("a digest of the wrong length"))
}

impl Link {
    pub(super) fn look(&self, folder: &Path, name: &OsStr) -> Reply<Details> {
        let (folder, name, machine) = (bytes_of(folder), bytes_of(name), self.0.machine);
        self.call(async move |clients| {
            let mut request = clients.source.look_request();
            request.get().set_folder(&folder);
            request.get().set_name(&name);
            let response = request.send().promise.await?;
            Details::read(&mut Reader::of(machine, response.get()?.get_entry()?))
        })
    }

    /// With `room`, that many bytes of data are asked for. `None` is for a file that was declined.
    pub(super) fn fetch(
        &self,
        folder: &Path,
        names: &[Box<OsStr>],
        room: Option<u32>,
    ) -> Reply<Vec<Option<SmallFile>>> {
        let (folder, names, machine) = (bytes_of(folder), names.to_vec(), self.0.machine);
        self.call(async move |clients| {
            let mut request = clients.source.fetch_request();
            let mut params = request.get();
            params.set_folder(&folder);
            params.set_with_data(room.is_some());
            params.set_room(room.unwrap_or(0));
            let mut list = params.init_names(names.len() as u32);
            (0..).zip(&names).for_each(|(index, name)| list.set(index, name.as_bytes()));
            let response = request.send().promise.await?;
            let files = response.get()?.get_files()?;
            if files.len() as usize != names.len() {
                return Err(broken("other files than were asked for"));
            }
            let mut room = room.unwrap_or(0) as usize;
            files.iter().map(|file| SmallFile::read(file, machine, &mut room)).collect()
        })
    }

    /// Links on another machine cannot lead to the destination.
    pub async fn links(&self) -> Links {
        if self.0.machine == Machine::Other {
            return Links::default();
        }
        let reply = self.call(async move |clients| {
            let response = clients.source.links_request().send().promise.await?;
            let (found, mut links) = (response.get()?, Links::default());
            links.hops.extend(Reader::new(found.get_hops()?).keys()?);
            links.folders.extend(Reader::new(found.get_folders()?).all(Reader::identity)?);
            links.follows_to_destination = found.get_follows_to_destination();
            links.has_gaps = found.get_has_gaps();
            Ok(links)
        });
        reply.await.unwrap_or_else(|_| Links::unknown())
    }

    pub(super) fn trace(&self, folder: &Path, name: &OsStr) -> Reply<Vec<Key>> {
        let (folder, name, machine) = (bytes_of(folder), bytes_of(name), self.0.machine);
        self.call(async move |clients| {
            let mut request = clients.source.trace_request();
            request.get().set_folder(&folder);
            request.get().set_name(&name);
            Reader::of(machine, request.send().promise.await?.get()?.get_hops()?).keys()
        })
    }

    /// `probe` is a file in `destination`.
    pub(super) fn is_one_with(
        &self,
        folder: &Path,
        probe: &OsStr,
        destination: OwnedFd,
    ) -> Reply<bool> {
        let (folder, probe) = (bytes_of(folder), bytes_of(probe));
        self.call(async move |clients| {
            let mut request = clients.source.is_one_with_request();
            request.get().set_folder(&folder);
            request.get().set_probe(&probe);
            request.get().set_witness(new_client(Witness(Arc::new(destination))));
            Ok(request.send().promise.await?.get()?.get_is_one())
        })
    }

    pub fn remove(&self, folder: &Path, name: &OsStr, judged: &Metadata) -> Reply<()> {
        let (folder, name) = (bytes_of(folder), bytes_of(name));
        let judged = Metadata { identity: self.0.machine.mark(judged.identity), ..*judged };
        self.call(async move |clients| {
            let mut request = clients.source.remove_request();
            request.get().set_folder(&folder);
            request.get().set_name(&name);
            request.get().set_stat(&written(|it| it.metadata(&judged)));
            request.send().promise.await.map(drop)
        })
    }

    pub fn delete_deferred(&self, has_failed_behind_link: bool) -> Reply<()> {
        self.call(async move |clients| {
            let mut request = clients.source.remove_deferred_request();
            request.get().set_has_failed_behind_link(has_failed_behind_link);
            request.send().promise.await.map(drop)
        })
    }

    pub fn remove_folder(&self, folder: &Path, is_marked: Option<bool>) -> Reply<Removed> {
        let folder = bytes_of(folder);
        self.call(async move |clients| {
            let mut request = clients.source.remove_folder_request();
            request.get().set_folder(&folder);
            request.get().set_has_tried_to_mark(is_marked.is_some());
            request.get().set_is_marked(is_marked == Some(true));
            let needs_mark = request.send().promise.await?.get()?.get_needs_mark();
            Ok(if needs_mark { Removed::NeedsMark } else { Removed::IfEmpty })
        })
    }
}

impl SmallFile {
    fn read(
        file: small_file::Reader,
        machine: Machine,
        room: &mut usize,
    ) -> capnp::Result<Option<Self>> {
        if !file.has_stat() {
            return Ok(None);
        }
        let metadata = Reader::of(machine, file.get_stat()?).metadata_of(FileType::RegularFile)?;
        let data = file.get_data()?;
        let left = room.checked_sub(data.len()).filter(|_| metadata.size <= SMALL_FILE);
        *room = left.ok_or_else(|| broken("more data than was asked for"))?;
        let (acl, digest) = (compact::acl(file.get_acl()?)?, digest(file.get_digest()?)?);
        Ok(Some(Self { metadata, acl, digest, data: data.into() }))
    }
}

/// Tells the sender whether a probe of its own shows in a folder of the destination.
struct Witness(Arc<OwnedFd>);

impl witness::Server for Witness {
    async fn sees(
        self: Rc<Self>,
        params: witness::SeesParams,
        mut results: witness::SeesResults,
    ) -> capnp::Result<()> {
        let name = compact::name(params.get()?.get_probe()?)?.to_owned();
        if !matches!(Reserved::of(&name), Some((Reserved::Probe, _))) {
            return Err(broken("a name that is no probe's"));
        }
        let folder = Arc::clone(&self.0);
        let found = unspool::blio(move || stat::find(folder, &name)).await.map_err(to_return)?;
        results.get().set_is_seen(found.is_some());
        Ok(())
    }
}
