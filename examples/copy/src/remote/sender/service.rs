//! The calls on the source.

use super::file::{Opened, Served};
use super::gate::{self, Entered, Gate, refused};
use super::lister::{self, Lister};
use crate::copy_capnp::source;
use crate::decide::names::Reserved;
use crate::delta::sketch;
use crate::links::Key;
use crate::moving::{self, Moved, Removed};
use crate::remote::MOST_FETCHED;
use crate::remote::compact::{self, Machine, Reader, written};
use crate::remote::fault::{broken, to_return};
use crate::run::source_changed;
use crate::walk::SMALL_FILE;
use crate::{data, scratch, stat};
use capnp::Result;
use std::ffi::{OsStr, OsString};
use std::io;
use std::os::fd::AsFd;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use unspool::future::join;
use unspool::sync::{SetOnce, oneshot};
use unspool_services::new_client;

/// The most identities that describe the source's links. More count as unknown.
const MOST_LINKS: usize = 150_000;

/// Calls wait for the gate, which is set once both sides have passed their checks.
#[derive(Default)]
pub struct Service(pub SetOnce<Arc<Gate>>);

impl Service {
    async fn gate(&self) -> Arc<Gate> {
        let gate = self.0.wait().await;
        // What links lead to must be known before anything is deleted.
        if gate.run.options.move_files && gate.run.links().is_none() {
            gate.run.find_links().await;
        }
        Arc::clone(gate)
    }

    async fn in_folder<T: Send + 'static>(
        &self,
        folder: &[u8],
        job: impl FnOnce(&Gate, &Entered) -> io::Result<T> + Send + 'static,
    ) -> Result<T> {
        let (path, gate) = (gate::path(folder)?, self.gate().await);
        let pool = gate.run.pool.clone();
        let entered =
            move || gate.run.check_stop().and_then(|()| job(&gate, &*gate.folder(&path)?));
        pool.run(0, entered).await.map_err(to_return)
    }
}

fn owned(name: &[u8]) -> Result<OsString> {
    compact::name(name).map(OsStr::to_owned)
}

/// Takes the bytes that it reads from `room`, unless they are only hashed.
fn read_small(
    gate: &Gate,
    entered: &Entered,
    name: &OsStr,
    room: &mut Option<u64>,
) -> io::Result<(Opened, blake3::Hash, Vec<u8>)> {
    let file = Opened::new(gate.file(entered, name)?.0, true)?;
    let size =
        Some(file.metadata.size).filter(|&it| it <= room.unwrap_or(SMALL_FILE).min(SMALL_FILE));
    let size = size.ok_or_else(source_changed)?;
    let data = file.read(std::slice::from_ref(&(0..size)))?;
    file.check_is_unchanged()?;
    data::uncache(&gate.run, &file.packed.file);
    *room = room.map(|room| room - size);
    Ok((file, blake3::hash(&data), if room.is_some() { data } else { Vec::new() }))
}

impl source::Server for Service {
    async fn list(
        self: Rc<Self>,
        params: source::ListParams,
        _: source::ListResults,
    ) -> Result<()> {
        let (params, gate) = (params.get()?, self.gate().await);
        let (path, pages) = (gate::path(params.get_folder()?)?, params.get_pages()?);
        let (_room, pool, shared) = (gate.room_for_stream()?, &gate.run.pool, Arc::clone(&gate));
        let mut lister =
            Lister::new(pool.run(0, move || shared.place(&path)).await.map_err(to_return)?);
        while !lister.is_done() {
            gate.run.check_stop().map_err(to_return)?;
            // Not in a pool, where it would wait behind the hashing of large files.
            let run = Arc::clone(&gate.run);
            let page;
            (page, lister) = unspool::blio(move || (lister.next_page(&run), lister)).await;
            let mut request = pages.add_request();
            request.get().set_page(&page);
            request.send().await?;
        }
        pages.end_request().send().promise.await.map(drop)
    }

    async fn look(
        self: Rc<Self>,
        params: source::LookParams,
        mut results: source::LookResults,
    ) -> Result<()> {
        let (params, name) = (params.get()?, owned(params.get()?.get_name()?)?);
        let look =
            move |gate: &Gate, entered: &Entered| lister::details(gate.name(entered, &name)?.0);
        let details = self.in_folder(params.get_folder()?, look).await?;
        results.get().set_entry(&written(|it| details.write(it)));
        Ok(())
    }

    async fn fetch(
        self: Rc<Self>,
        params: source::FetchParams,
        mut results: source::FetchResults,
    ) -> Result<()> {
        let (params, gate) = (params.get()?, self.gate().await);
        if params.get_names()?.len() as usize > MOST_FETCHED {
            return Err(broken("a call for too many files"));
        }
        let names =
            params.get_names()?.iter().map(|name| owned(name?)).collect::<Result<Vec<_>>>()?;
        let mut room = params.get_with_data().then_some(u64::from(params.get_room()));
        room.map_or(Ok(()), |_| gate.check_data_is_copied())?;
        let _room = gate.room_for_data(params.get_room() as usize)?;
        let read = move |gate: &Gate, entered: &Entered| {
            let one = |name: &OsString| {
                let (file, digest, data) = read_small(gate, entered, name, &mut room).ok()?;
                Some((file.metadata, file.acl, digest, data))
            };
            Ok(names.iter().map(one).collect::<Vec<_>>())
        };
        let files = self.in_folder(params.get_folder()?, read).await?;
        let mut list = results.get().init_files(files.len() as u32);
        for (index, file) in (0..).zip(files) {
            let Some((metadata, acl, digest, data)) = file else { continue };
            let mut file = list.reborrow().get(index);
            file.set_stat(&written(|it| it.metadata(&metadata)));
            file.set_acl(compact::acl_bytes(&acl));
            file.set_digest(digest.as_bytes());
            file.set_data(&data);
        }
        Ok(())
    }

    async fn open(
        self: Rc<Self>,
        params: source::OpenParams,
        mut results: source::OpenResults,
    ) -> Result<()> {
        let (params, gate) = (params.get()?, self.gate().await);
        let (name, room) = (owned(params.get_name()?)?, gate.room_for_file()?);
        let with_traits = params.get_with_traits() && gate.check_data_is_copied().is_ok();
        let open = move |gate: &Gate, entered: &Entered| {
            let file = Opened::new(gate.file(entered, &name)?.0, false)?;
            let traits = if with_traits { sketch::traits(&file.packed)? } else { Vec::new() };
            Ok((file, traits))
        };
        let (file, traits) = self.in_folder(params.get_folder()?, open).await?;
        let mut results = results.get();
        results.set_stat(&written(|it| it.metadata(&file.metadata)));
        results.set_acl(compact::acl_bytes(&file.acl));
        results.set_extents(&written(|it| it.ranges(&file.packed.extents.ranges)));
        results.set_traits(&traits[..])?;
        results.set_file(new_client(Served::new(gate, file, room)));
        Ok(())
    }

    async fn links(
        self: Rc<Self>,
        _: source::LinksParams,
        mut results: source::LinksResults,
    ) -> Result<()> {
        let gate = self.gate().await;
        if gate.machine == Machine::Other {
            return Err(to_return(refused()));
        }
        let _room = gate.room_for_data(40 * MOST_LINKS)?;
        gate.run.find_links().await;
        let links = gate.run.links().filter(|it| it.hops.len() + it.folders.len() <= MOST_LINKS);
        let mut results = results.get();
        results.set_has_gaps(links.is_none_or(|links| links.has_gaps));
        if let Some(links) = links {
            results.set_hops(&written(|it| it.keys(&links.hops)));
            results
                .set_folders(&written(|it| links.folders.iter().for_each(|&one| it.identity(one))));
            results.set_follows_to_destination(links.follows_to_destination);
        }
        Ok(())
    }

    async fn trace(
        self: Rc<Self>,
        params: source::TraceParams,
        mut results: source::TraceResults,
    ) -> Result<()> {
        let (params, name) = (params.get()?, owned(params.get()?.get_name()?)?);
        let trace = move |gate: &Gate, entered: &Entered| {
            let (link, _, found) = gate.file(entered, &name)?;
            let mut hops = link.hops(&link.target()?)?;
            if gate.machine == Machine::Other {
                // All that matters there is whether the link leads straight to itself.
                let itself = Key::new(entered.folder.source()?.metadata(), &found);
                hops = hops.into_iter().take(1).filter(|&hop| hop == itself).collect();
            }
            Ok(written(|it| it.keys(&hops)))
        };
        results.get().set_hops(&self.in_folder(params.get_folder()?, trace).await?);
        Ok(())
    }

    async fn is_one_with(
        self: Rc<Self>,
        params: source::IsOneWithParams,
        mut results: source::IsOneWithResults,
    ) -> Result<()> {
        let (params, gate) = (params.get()?, self.gate().await);
        gate.check_is_move()?;
        let (theirs, witness) = (owned(params.get_probe()?)?, params.get_witness()?);
        if gate.run.options.list_only
            || !matches!(Reserved::of(&theirs), Some((Reserved::Probe, _)))
        {
            return Err(to_return(refused()));
        }
        let _room = gate.room_for_file()?;
        let find = move |_: &Gate, entered: &Entered| {
            Ok((stat::find(entered.folder.source_side()?, &theirs)?, Arc::clone(&entered.folder)))
        };
        let (found, folder) = self.in_folder(params.get_folder()?, find).await?;
        // Our own probe lasts while the job waits for the answer.
        let ((tell, told), (answer, answered)) = (oneshot::channel(), oneshot::channel::<bool>());
        let probe = unspool::blio(move || {
            scratch::probe(folder.source_side()?.as_fd(), |name| {
                let _ = tell.send(name.to_owned());
                Ok(answered.blocking_recv().unwrap_or(false))
            })
        });
        let ask = async move {
            let Ok(name) = told.await else { return Ok(()) };
            let mut request = witness.sees_request();
            request.get().set_probe(name.as_encoded_bytes());
            let _ = answer.send(request.send().promise.await?.get()?.get_is_seen());
            Result::Ok(())
        };
        // A full source, which is a reason to move, may have no room even for a name.
        let (is_seen, asked) = join(probe, ask).await;
        results.get().set_is_one(found.is_some() || is_seen.unwrap_or(false));
        asked
    }

    async fn remove(
        self: Rc<Self>,
        params: source::RemoveParams,
        _: source::RemoveResults,
    ) -> Result<()> {
        self.gate().await.check_is_move()?;
        let (params, name) = (params.get()?, owned(params.get()?.get_name()?)?);
        let claimed = Reader::new(params.get_stat()?).metadata()?;
        let remove = move |gate: &Gate, entered: &Entered| {
            let (run, folder) = (&*gate.run, &*entered.folder);
            if stat::find(folder.source_side()?, &name)?.is_none() {
                return Ok(());
            }
            let (_, item, found) = gate.file(entered, &name)?;
            if folder.is_behind_link {
                return Err(refused());
            }
            if !claimed.is_unchanged_in(&found) {
                return Err(source_changed());
            }
            Moved { run, folder, name: &name, item: &item, source: &found }.delete_source()
        };
        self.in_folder(params.get_folder()?, remove).await
    }

    async fn remove_deferred(
        self: Rc<Self>,
        params: source::RemoveDeferredParams,
        _: source::RemoveDeferredResults,
    ) -> Result<()> {
        let gate = self.gate().await;
        gate.check_is_move()?;
        let has_failed = params.get()?.get_has_failed_behind_link();
        gate.run.has_failed_behind_link.fetch_or(has_failed, Relaxed);
        self.in_folder(b"", |gate, _| moving::delete_deferred(&gate.run)).await
    }

    async fn remove_folder(
        self: Rc<Self>,
        params: source::RemoveFolderParams,
        mut results: source::RemoveFolderResults,
    ) -> Result<()> {
        self.gate().await.check_is_move()?;
        let params = params.get()?;
        let is_marked = params.get_has_tried_to_mark().then_some(params.get_is_marked());
        let remove = move |gate: &Gate, entered: &Entered| match moving::may_remove(
            &gate.run,
            &entered.folder,
        ) {
            true => moving::remove_in_source(&gate.run, &entered.folder, is_marked),
            false => Err(refused()),
        };
        let removed = self.in_folder(params.get_folder()?, remove).await?;
        results.get().set_needs_mark(removed == Removed::NeedsMark);
        Ok(())
    }
}
