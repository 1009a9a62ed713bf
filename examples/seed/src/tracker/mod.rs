//! Telling trackers where the seeder is. Peers connect to it, so it asks for none.

mod http;
mod tier;
mod udp;
mod url;

use crate::metainfo::InfoHash;
use crate::seeder::Shared;
use crate::text::Quoted;
use crate::torrent::Torrent;
use crate::{invalid, lock};
use std::collections::HashMap;
use std::io;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use tier::Tier;
use unspool::JoinSet;
use unspool::cancel::Token;
use unspool::net::lookup_host;
use unspool::sync::Semaphore;
use url::{Scheme, Url};

/// Of one torrent.
const MAX_TRACKERS: usize = 100;
/// Requests to one tracker at once, so that a dead one leaves room for the others.
const MAX_ANNOUNCES_EACH: usize = 32;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Event {
    Started,
    Regular,
    Stopped,
}

struct Announce {
    info_hash: InfoHash,
    peer_id: [u8; 20],
    /// Shows the tracker that announces from different addresses are one seeder's.
    key: u32,
    uploaded: u64,
    left: u64,
    event: Event,
}

/// A tracker takes the seeder's address from the request, so each address sends its own (BEP 7).
struct Route {
    local: SocketAddr,
    /// The tracker's addresses of the same family.
    remote: Vec<SocketAddr>,
}

/// What the announcing threads of all torrents share.
pub(crate) struct Trackers {
    shared: Arc<Shared>,
    http: http::Client,
    turns: Semaphore,
    turns_by_tracker: Mutex<HashMap<String, Arc<Semaphore>>>,
    random: Mutex<fastrand::Rng>,
}

impl Trackers {
    pub(crate) fn new(shared: Arc<Shared>) -> Self {
        Self {
            http: http::Client::default(),
            turns: Semaphore::new(shared.settings.limits.announces),
            turns_by_tracker: Mutex::default(),

            random: Mutex::new(fastrand::Rng::with_seed(shared.settings.random_seed)),
            shared,
        }
    }

    /// Forks the torrent's announcing threads. Each ends once it has told its trackers of `stop`.
    pub(crate) fn start(
        self: &Arc<Self>,
        torrent: &Arc<Torrent>,
        threads: &mut JoinSet<()>,
        stop: &Token,
    ) {
        if self.shared.settings.announce.is_empty() {
            return;
        }
        let mut random = lock(&self.random).fork();
        let mut tiers = self.usable_tiers(torrent);
        tiers.iter_mut().for_each(|tier| random.shuffle(tier));
        if tiers.is_empty() {
            let source = &torrent.source;
            self.shared.log.warn(format_args!(
                "{source:?} has no tracker, so peers must be given our address"
            ));
        } else if torrent.metainfo.is_private {
            // It may use only one tracker at a time (BEP 27).
            tiers = vec![tiers.concat()];
        }
        let key = random.u32(..);
        for urls in tiers {
            let tier = Tier::new(Arc::clone(self), Arc::clone(torrent), urls, key, random.fork());
            threads.fork(tier.run(stop.clone()));
        }
    }

    fn usable_tiers(&self, torrent: &Torrent) -> Vec<Vec<Url>> {
        let (log, source) = (&self.shared.log, &torrent.source);
        let (mut tiers, mut count) = (Vec::<Vec<Url>>::new(), 0);
        for texts in &torrent.metainfo.trackers {
            let mut tier = Vec::new();
            for text in texts.iter().take(MAX_TRACKERS.saturating_sub(count)) {
                match Url::parse(text) {
                    Ok(url) if tiers.iter().flatten().chain(&tier).any(|it| *it == url) => {}
                    Ok(url) => tier.push(url),
                    Err(error) => log.warn(format_args!("{source:?}: ignoring a tracker: {error}")),
                }
            }
            count += texts.len();
            tiers.extend((!tier.is_empty()).then_some(tier));
        }
        if count > MAX_TRACKERS {
            log.warn(format_args!(
                "{source:?}: ignoring all but its first {MAX_TRACKERS} trackers"
            ));
        }
        tiers
    }

    /// Announces from one of the seeder's addresses, and returns the interval that the tracker asks
    /// for, in seconds. `None` if the tracker has no address of that family.
    async fn announce(
        &self,
        url: &Url,
        local: SocketAddr,
        announce: &Announce,
    ) -> io::Result<Option<u64>> {
        let new = || Arc::new(Semaphore::new(MAX_ANNOUNCES_EACH));
        let own =
            Arc::clone(lock(&self.turns_by_tracker).entry(url.to_string()).or_insert_with(new));
        let _turns = (own.acquire().await, self.turns.acquire().await);
        let mut remote = lookup_host((url.host.as_str(), url.port)).await?;
        remote.retain(|it| it.is_ipv4() == local.is_ipv4());
        if remote.is_empty() {
            return Ok(None);
        }
        let (route, mut random) = (Route { local, remote }, lock(&self.random).fork());
        Ok(Some(match url.scheme {
            Scheme::Udp => udp::announce(url, &route, announce, &mut random).await?,
            Scheme::Http | Scheme::Https => {
                self.http.announce(url, &route, announce, &self.shared.log).await?
            }
        }))
    }
}

fn refusal(reason: &[u8]) -> io::Error {
    invalid(format!("it refuses: {}", Quoted(reason)))
}
