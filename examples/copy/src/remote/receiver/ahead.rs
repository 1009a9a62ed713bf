//! Receives listings before the walk needs them, so that no folder costs a round trip.
//!
//! Each subfolder that is announced gets a slot, which its listing is put in when it comes. A slot
//! that the walk has dropped takes its listing, and so the slots below, with it. The stream waits
//! while too many names are in slots. That cannot stall the walk, which takes the subfolders of
//! each folder in the order of the stream.

use super::calls::bytes_of;
use super::link::{Link, Reply};
use crate::copy_capnp::pages;
use crate::remote::compact::Reader;
use crate::remote::fault::{Fault, broken};
use crate::remote::page::{Head, Listed, Record};
use crate::remote::{DEEPEST, lock};
use std::collections::HashMap;
use std::ffi::{OsStr, OsString};
use std::io;
use std::path::Path;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use unspool::future::race;
use unspool::sync::{Mutex, OwnedPermit, Semaphore, oneshot};

const NAMES_AHEAD: usize = 16 << 10;
/// For all listings that are waiting or in use.
const MOST_LISTED_BYTES: usize = 512 << 20;

pub struct Listing {
    pub head: Head,
    /// In order.
    pub entries: Vec<Listed>,
    pub slots: HashMap<OsString, Slot>,
    pub charge: Charge,
}

pub type Arrival = Result<Listing, Fault>;

pub struct Slot(oneshot::Receiver<(Arrival, OwnedPermit)>);

impl Slot {
    /// `None` if the stream has ended without it.
    pub async fn take(self) -> Option<Arrival> {
        self.0.await.ok().map(|(arrival, _room)| arrival)
    }
}

/// A listing's share of the memory that all may take.
pub struct Charge {
    link: Link,
    bytes: usize,
}

impl Charge {
    fn add(&mut self, bytes: usize) -> capnp::Result<()> {
        self.bytes += bytes;
        match self.link.0.listed_bytes.fetch_add(bytes, Relaxed) + bytes {
            ..=MOST_LISTED_BYTES => Ok(()),
            _ => Err(capnp::Error::failed(format!(
                "the source's open folders have more names than fit in {} MiB",
                MOST_LISTED_BYTES >> 20
            ))),
        }
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.link.0.listed_bytes.fetch_sub(self.bytes, Relaxed);
    }
}

impl Link {
    /// Starts a stream at `folder`, and returns that folder's listing.
    pub(super) fn list(&self, folder: &Path) -> Reply<Arrival> {
        let (level, folder, link) =
            (folder.iter().count() as u64 + 1, bytes_of(folder), self.clone());
        self.call(async move |clients| {
            let (sender, slot) = oneshot::channel();
            let mut request = clients.source.list_request();
            request.get().set_folder(&folder);
            let expected = vec![Expected { sender, level }];
            let room = Arc::new(Semaphore::new(NAMES_AHEAD));
            let stream = Stream { link: link.clone(), expected, current: None, room };
            let pages = Rc::new(Pages(Mutex::new(stream)));
            request.get().set_pages(unspool_services::new_client_from_rc(Rc::clone(&pages)));
            let (failure, failed) = oneshot::channel();
            let outlive = async move {
                let outcome = request.send().promise.await;
                let error = outcome.err().unwrap_or_else(|| broken("too few listings"));
                // The slots that are left are emptied, and their folders are asked for anew.
                let _ = failure.send(error);
                let mut stream = pages.0.lock().await;
                (stream.expected, stream.current) = (Vec::new(), None);
            };
            unspool::fork_local(outlive).isolated().await;
            match Slot(slot).take().await {
                Some(arrival) => Ok(arrival),
                None => Err(failed.await.unwrap_or_else(|_| broken("no listing"))),
            }
        })
    }

    /// So that no job of the pool has to wait for the top folder.
    pub async fn wait_for_top(&self) {
        let arrival = self.list("".as_ref()).await;
        *lock(&self.0.top) = Some(arrival.unwrap_or_else(|error| Err((&error).into())));
    }

    /// For a blocking job. `ready` is what the stream has brought, if anything.
    pub(super) fn listing(&self, folder: &Path, ready: Option<Arrival>) -> io::Result<Listing> {
        self.0.stop.check()?;
        Ok(ready.map_or_else(|| self.list(folder).wait(), Ok)??)
    }
}

struct Expected {
    sender: oneshot::Sender<(Arrival, OwnedPermit)>,
    level: u64,
}

struct Stream {
    link: Link,
    /// The next is last.
    expected: Vec<Expected>,
    current: Option<Listing>,
    room: Arc<Semaphore>,
}

impl Stream {
    async fn add(&mut self, page: &[u8]) -> capnp::Result<()> {
        let mut page = Reader::of(self.link.0.machine, page);
        while !page.is_empty() {
            let last = self.current.as_ref().and_then(|listing| listing.entries.last());
            let record = Record::read(&mut page, last.map_or(OsStr::new(""), |it| &it.name))?;
            let cost = record.cost();
            match (record, &mut self.current) {
                (Record::Entry(entry), Some(listing)) => {
                    listing.charge.add(cost)?;
                    listing.entries.push(entry);
                }
                (Record::Head(head), None) => {
                    let mut charge = Charge { link: self.link.clone(), bytes: 0 };
                    charge.add(cost)?;
                    let (entries, slots) = Default::default();
                    self.current = Some(Listing { head, entries, slots, charge });
                }
                (Record::Failure(fault), None) => self.deliver(Err(fault)).await?,
                (Record::End, current @ Some(_)) => {
                    let listing = current.take().expect("it was just matched");
                    self.deliver(Ok(listing)).await?;
                }
                _ => return Err(broken("a record out of place")),
            }
        }
        Ok(())
    }

    async fn deliver(&mut self, mut arrival: Arrival) -> capnp::Result<()> {
        let expected = self.expected.pop().ok_or_else(|| broken("a folder that it had not named"));
        let Expected { mut sender, level } = expected?;
        let mut names = 1;
        if let Ok(listing) = &mut arrival {
            if level > DEEPEST {
                return Err(broken(format_args!("a folder that is over {DEEPEST} levels deep")));
            }
            names += listing.entries.len();
            for entry in listing.entries.iter().rev().filter(|entry| entry.is_entered) {
                let (sender, slot) = oneshot::channel();
                self.expected.push(Expected { sender, level: level + 1 });
                listing.slots.insert(entry.name.clone(), Slot(slot));
            }
            // Those below a slot that was dropped belong to no listing.
            if self.expected.len() > MOST_LISTED_BYTES / size_of::<Listing>() {
                return Err(broken("too many folders without their listings"));
            }
        }
        let room = Arc::clone(&self.room).acquire_many_owned(names.min(NAMES_AHEAD));
        let unwanted = async {
            race(sender.closed(), self.link.0.stop.asked()).await;
            None
        };
        if let Some(room) = race(unwanted, async { Some(room.await) }).await {
            let _ = sender.send((arrival, room));
        }
        Ok(())
    }
}

struct Pages(Mutex<Stream>);

impl pages::Server for Pages {
    async fn add(self: Rc<Self>, params: pages::AddParams) -> capnp::Result<()> {
        let mut stream = self.0.lock().await;
        let outcome = async { stream.add(params.get()?.get_page()?).await }.await;
        if let Err(error) = &outcome {
            stream.link.fail(error);
        }
        outcome
    }

    async fn end(self: Rc<Self>, _: pages::EndParams, _: pages::EndResults) -> capnp::Result<()> {
        Ok(())
    }
}
