//! The thread that keeps one tier of a torrent's trackers informed (BEP 12).

use super::{Announce, Event, Trackers, Url};
use crate::invalid;
use crate::metainfo::InfoHash;
use crate::torrent::Torrent;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;
use unspool::JoinSet;
use unspool::cancel::Token;
use unspool::future::race;
use unspool::time::sleep;

/// All in seconds.
const MIN_INTERVAL: u64 = 30;
const MAX_INTERVAL: u64 = 6 * 3600;
const FIRST_RETRY: u64 = 15;
const MAX_RETRY: u64 = 1800;

pub(super) struct Tier {
    trackers: Arc<Trackers>,
    torrent: Arc<Torrent>,
    /// The one that answered last is first.
    urls: Vec<Url>,
    /// What the trackers know of us, and so must be told of a stop.
    listings: Vec<Listing>,
    /// What is being announced for the first time, and may have been heard.
    under_way: Option<Listing>,
    key: u32,
    random: fastrand::Rng,
}

/// One of our addresses in one swarm of one tracker. A hybrid torrent has two swarms.
#[derive(Clone, PartialEq)]
struct Listing {
    url: Url,
    info_hash: InfoHash,
    local: SocketAddr,
}

impl Tier {
    pub(super) fn new(
        trackers: Arc<Trackers>,
        torrent: Arc<Torrent>,
        urls: Vec<Url>,
        key: u32,
        random: fastrand::Rng,
    ) -> Self {
        Self { trackers, torrent, urls, listings: Vec::new(), under_way: None, key, random }
    }

    pub(super) async fn run(mut self, stop: Token) {
        race(self.keep_announcing(), stop.cancelled()).await;
        self.listings.extend(self.under_way.take());
        self.leave(self.listings.clone()).join_all().await;
    }

    async fn keep_announcing(&mut self) {
        let mut retry = FIRST_RETRY;
        loop {
            let seconds = match self.announce_to_any(retry).await {
                Some(interval) => {
                    retry = FIRST_RETRY;
                    interval.clamp(MIN_INTERVAL, MAX_INTERVAL)
                }
                None => {
                    let next = MAX_RETRY.min(2 * retry);
                    std::mem::replace(&mut retry, next)
                }
            };
            // A little later by chance, so that the torrents do not stay in step.
            sleep(Duration::from_millis(seconds * self.random.u64(1000..1050))).await;
        }
    }

    /// Tries the trackers in order, and returns the interval of the first that answers.
    async fn announce_to_any(&mut self, retry: u64) -> Option<u64> {
        let (log, torrent) = (self.trackers.shared.log.clone(), Arc::clone(&self.torrent));
        for (index, url) in self.urls.clone().into_iter().enumerate() {
            let (source, is_last) = (&torrent.source, index + 1 == self.urls.len());
            match self.announce_to(&url).await {
                Ok(interval) => {
                    log.detail(format_args!("announced {source:?} to {url}"));
                    self.urls[..=index].rotate_right(1);
                    if torrent.metainfo.is_private {
                        self.leave_all_but(&url);
                    }
                    return Some(interval);
                }
                Err(error) => {
                    let next =
                        if is_last { format!("again in {retry} s") } else { "the next".into() };
                    log.warn(format_args!(
                        "cannot announce {source:?} to {url}: {error}; trying {next}"
                    ));
                }
            }
        }
        None
    }

    /// Succeeds if any listing does: many hosts have no route for one of the two families.
    async fn announce_to(&mut self, url: &Url) -> io::Result<u64> {
        let (mut interval, mut failure) = (None, None);
        for local in self.trackers.shared.settings.announce.clone() {
            for info_hash in self.torrent.metainfo.info_hashes.clone() {
                match self.list(Listing { url: url.clone(), info_hash, local }).await {
                    Ok(asked) => interval = interval.max(asked),
                    Err(error) => {
                        failure.get_or_insert(error);
                        break;
                    }
                }
            }
        }
        let no_route = || invalid("it has no address of the family that --listen has");
        interval.ok_or_else(|| failure.unwrap_or_else(no_route))
    }

    async fn list(&mut self, listing: Listing) -> io::Result<Option<u64>> {
        let is_new = !self.listings.contains(&listing);
        self.under_way = is_new.then(|| listing.clone());
        let announce = self.message(&listing, if is_new { Event::Started } else { Event::Regular });
        let outcome = self.trackers.announce(&listing.url, listing.local, &announce).await;
        self.listings.extend(self.under_way.take().filter(|_| matches!(outcome, Ok(Some(_)))));
        outcome
    }

    /// A private torrent that changes its tracker must drop the old one's peers (BEP 27).
    fn leave_all_but(&mut self, url: &Url) {
        let old = Vec::from_iter(self.listings.extract_if(.., |it| it.url != *url));
        if !old.is_empty() {
            self.trackers.shared.choker.dismiss(Some(self.torrent.id));
            self.leave(old).detach_all();
        }
    }

    /// Announces a stop for all at once, so that a dead tracker delays no other.
    fn leave(&self, listings: Vec<Listing>) -> JoinSet<()> {
        let mut threads = JoinSet::new();
        for listing in listings {
            let (trackers, stop) =
                (Arc::clone(&self.trackers), self.message(&listing, Event::Stopped));
            threads.fork(async move {
                let Listing { url, local, .. } = listing;
                if let Err(error) = trackers.announce(&url, local, &stop).await {
                    trackers.shared.log.warn(format_args!("cannot tell {url} of a stop: {error}"));
                }
            });
        }
        threads
    }

    fn message(&self, listing: &Listing, event: Event) -> Announce {
        Announce {
            info_hash: listing.info_hash,
            peer_id: self.trackers.shared.peer_id,
            key: self.key,
            uploaded: self.torrent.uploaded.load(Relaxed),
            left: self.torrent.storage.missing_bytes(),
            event,
        }
    }
}
