//! Whose turn it is to download.
//!
//! A seeder gets nothing back, so it has no peers to favour. Interested peers take turns at a fixed
//! number of slots, which the torrents share by weight. A slot changes hands here, without its
//! peer's thread, so a peer that is stuck in a write cannot keep one.

use crate::lock;
use futures_util::task::AtomicWaker;
use slab::Slab;
use std::collections::{BTreeMap, BTreeSet};
use std::future::poll_fn;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::task::Poll;
use std::time::Duration;

use unspool::time::sleep;

/// Times are counted in these.
const TICK: Duration = Duration::from_secs(1);
/// While others wait, a peer keeps its slot for this long.
const TURN: u64 = 30;
/// While others wait, a peer that takes no data for this long loses its slot.
const MAX_IDLE: u64 = 3;
/// A peer that took no data in its turn displaces nobody for this long, doubled each time.
const FIRST_PENALTY: u64 = 15;
const MAX_DOUBLINGS: u8 = 7;

pub(crate) struct Choker(Mutex<State>);

struct State {
    slots: usize,
    now: u64,
    /// Orders peers that begin to wait, or get slots, in the same tick.
    serial: u64,
    peers: Slab<Entry>,
    /// By serial, so the oldest is first.
    turns: BTreeMap<u64, Turn>,
    /// By torrent: each that has a peer waiting or unchoked.
    queues: BTreeMap<usize, Queue>,
}

struct Entry {
    signals: Arc<Signals>,
    torrent: usize,
    weight: u32,
    place: Place,
    wasted_turns: u8,
}

#[derive(Clone, Copy)]
enum Place {
    Uninterested,
    Waiting { due: u64, serial: u64 },
    Unchoked { serial: u64 },
}

struct Turn {
    peer: usize,
    started: u64,
    last_active: Option<u64>,
}

struct Queue {
    weight: u32,
    unchoked: u32,
    /// As when each is due, its serial and its key.
    waiting: BTreeSet<(u64, u64, usize)>,
}

/// What a peer's thread and the choker tell each other without the lock.
#[derive(Default)]
struct Signals {
    is_unchoked: AtomicBool,
    is_dismissed: AtomicBool,
    was_active: AtomicBool,
    has_news: AtomicBool,
    /// A `Notify` and its future would be a seventh of an idle peer's memory.
    waker: AtomicWaker,
}

impl Signals {
    fn notify(&self) {
        self.has_news.store(true, SeqCst);
        self.waker.wake();
    }
}

/// A peer's place with the choker, until it is dropped.
pub(crate) struct Membership {
    choker: Arc<Choker>,
    key: usize,
    signals: Arc<Signals>,
}

impl Choker {
    pub(crate) fn new(slots: usize) -> Self {
        let (peers, turns, queues) = Default::default();
        Self(Mutex::new(State { slots, now: 0, serial: 0, peers, turns, queues }))
    }

    pub(crate) fn join(self: &Arc<Self>, torrent: usize, weight: u32) -> Membership {
        let (signals, place) = (Arc::<Signals>::default(), Place::Uninterested);
        let entry =
            Entry { signals: Arc::clone(&signals), torrent, weight, place, wasted_turns: 0 };
        Membership { choker: Arc::clone(self), key: lock(&self.0).peers.insert(entry), signals }
    }

    pub(crate) fn unchoked(&self) -> usize {
        lock(&self.0).turns.len()
    }

    /// Wakes the threads of a torrent's peers.
    pub(crate) fn wake(&self, torrent: usize) {
        let state = lock(&self.0);
        let peers = state.peers.iter().filter(|(_, peer)| peer.torrent == torrent);
        peers.for_each(|(_, peer)| peer.signals.notify());
    }

    /// Tells the peers of one torrent, or of all, to close their connections.
    pub(crate) fn dismiss(&self, torrent: Option<usize>) {
        let state = lock(&self.0);
        for (_, peer) in
            state.peers.iter().filter(|(_, it)| torrent.is_none_or(|t| t == it.torrent))
        {
            peer.signals.is_dismissed.store(true, SeqCst);
            peer.signals.notify();
        }
    }

    /// Ends turns as they run out, and never returns.
    pub(crate) async fn run(self: Arc<Self>) {
        loop {
            sleep(TICK).await;
            lock(&self.0).tick();
        }
    }
}

impl State {
    fn tick(&mut self) {
        self.now += 1;
        let (now, mut over) = (self.now, Vec::new());
        for turn in self.turns.values_mut() {
            if self.peers[turn.peer].signals.was_active.swap(false, SeqCst) {
                turn.last_active = Some(now);
                self.peers[turn.peer].wasted_turns = 0;
            }
            let is_idle = now - turn.last_active.unwrap_or(turn.started) >= MAX_IDLE;
            if is_idle || now - turn.started >= TURN {
                over.push((turn.peer, is_idle, turn.last_active.is_none()));
            }
        }
        // Idle peers go first, and otherwise the oldest.
        over.sort_by_key(|(_, is_idle, _)| !is_idle);
        let waiting = self.queues.values().flat_map(|it| it.waiting.range(..(now + 1, 0, 0)));
        over.truncate(waiting.take(over.len()).count());

        for &(key, _, was_wasted) in &over {
            if was_wasted {
                let wasted = &mut self.peers[key].wasted_turns;
                *wasted = MAX_DOUBLINGS.min(*wasted) + 1;
            }
            self.leave(key);
            self.enqueue(key);
        }
        self.fill_slots();
        // Only now, so that a peer whose torrent is owed the slot again is not choked in between.
        over.into_iter().for_each(|(key, ..)| self.signal(key));
    }

    fn queue_of(&mut self, key: usize) -> &mut Queue {
        let Entry { torrent, weight, .. } = self.peers[key];
        self.queues.entry(torrent).or_insert(Queue {
            weight,
            unchoked: 0,
            waiting: BTreeSet::new(),
        })
    }

    fn enqueue(&mut self, key: usize) {
        self.serial += 1;
        let penalty =
            self.peers[key].wasted_turns.checked_sub(1).map_or(0, |it| FIRST_PENALTY << it);
        let (due, serial) = (self.now + penalty, self.serial);
        self.peers[key].place = Place::Waiting { due, serial };
        self.queue_of(key).waiting.insert((due, serial, key));
    }

    /// Takes the peer out of its queue or its slot.
    fn leave(&mut self, key: usize) {
        match std::mem::replace(&mut self.peers[key].place, Place::Uninterested) {
            Place::Uninterested => return,
            Place::Waiting { due, serial } => {
                _ = self.queue_of(key).waiting.remove(&(due, serial, key))
            }
            Place::Unchoked { serial } => {
                self.turns.remove(&serial);
                self.queue_of(key).unchoked -= 1;
            }
        }
        let queue = self.queue_of(key);
        if queue.unchoked == 0 && queue.waiting.is_empty() {
            self.queues.remove(&self.peers[key].torrent);
        }
    }

    fn fill_slots(&mut self) {
        while self.turns.len() < self.slots
            && let Some(key) = self.next_in_line()
        {
            self.leave(key);
            self.serial += 1;
            self.turns
                .insert(self.serial, Turn { peer: key, started: self.now, last_active: None });
            self.peers[key].place = Place::Unchoked { serial: self.serial };
            self.queue_of(key).unchoked += 1;
            self.signal(key);
        }
    }

    /// The first peer of the torrent that has the fewest slots for its weight. Peers under a
    /// penalty come after all others.
    fn next_in_line(&self) -> Option<usize> {
        let firsts = self.queues.values().filter_map(|queue| {
            let &(due, serial, key) = queue.waiting.first()?;
            let load = (u64::from(queue.unchoked) << 32) / u64::from(queue.weight);
            Some((due > self.now, load, due, serial, key))
        });
        firsts.min().map(|(.., key)| key)
    }

    fn signal(&self, key: usize) {
        let Entry { signals, place, .. } = &self.peers[key];
        let is_unchoked = matches!(place, Place::Unchoked { .. });
        if signals.is_unchoked.swap(is_unchoked, SeqCst) != is_unchoked {
            signals.notify();
        }
    }
}

impl Membership {
    pub(crate) fn set_interested(&self, is_interested: bool) {
        let mut state = lock(&self.choker.0);
        match (state.peers[self.key].place, is_interested) {
            (Place::Uninterested, true) => state.enqueue(self.key),
            (_, true) => return,
            (_, false) => state.leave(self.key),
        }
        state.fill_slots();
        state.signal(self.key);
    }

    pub(crate) fn is_unchoked(&self) -> bool {
        self.signals.is_unchoked.load(SeqCst)
    }

    pub(crate) fn is_dismissed(&self) -> bool {
        self.signals.is_dismissed.load(SeqCst)
    }

    /// Notes that the peer is using its slot.
    pub(crate) fn mark_active(&self) {
        self.signals.was_active.store(true, SeqCst);
    }

    /// Waits until the peer may have been choked, unchoked or dismissed, or the offer has changed.
    pub(crate) fn news(&self) -> impl Future<Output = ()> {
        poll_fn(|cx| {
            self.signals.waker.register(cx.waker());
            if self.signals.has_news.swap(false, SeqCst) { Poll::Ready(()) } else { Poll::Pending }
        })
    }
}

impl Drop for Membership {
    fn drop(&mut self) {
        let mut state = lock(&self.choker.0);
        state.leave(self.key);
        state.peers.remove(self.key);
        state.fill_slots();
    }
}
