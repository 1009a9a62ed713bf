//! Those whom one token tells when it is cancelled.

use super::tree::Node;
use crate::machine::Canceller;
use crate::primitives::hash_word;
use hashbrown::HashTable;
use slab::Slab;
use std::sync::Weak;
use std::task::Waker;

/// An empty list keeps no more room than this.
const MAX_IDLE: usize = 1024;

pub(super) enum Listener {
    Child(Weak<Node>),
    Thread(Canceller),
    Future(Waker),
}

#[derive(Default)]
pub(super) struct Listeners {
    /// They are told in the order of their keys, which no address affects: a simulation repeats it.
    all: Slab<Listener>,
    /// The keys of the threads, by address. A thread has no room to keep its key.
    threads: HashTable<u32>,
}

fn address(listener: &Listener) -> usize {
    match listener {
        Listener::Thread(thread) => thread.address(),
        Listener::Child(_) | Listener::Future(_) => 0,
    }
}

impl Listeners {
    #[inline]
    pub(super) fn insert(&mut self, listener: Listener) -> usize {
        let Self { all, threads } = self;
        let (thread, key) = (address(&listener), all.insert(listener));
        if thread != 0 {
            let key = u32::try_from(key).expect("over 4 billion threads under one token");
            let rehash = |key: &u32| hash_word(address(&all[*key as usize]) as u64);
            threads.insert_unique(hash_word(thread as u64), key, rehash);
        }
        key
    }

    pub(super) fn get(&self, key: usize) -> Option<&Listener> {
        self.all.get(key)
    }

    #[inline]
    pub(super) fn remove(&mut self, key: usize) -> Option<Listener> {
        let listener = self.all.try_remove(key);
        if self.all.is_empty() && self.all.capacity() > MAX_IDLE {
            *self = Self::default();
        }
        listener
    }

    #[inline]
    pub(super) fn remove_thread(&mut self, thread: usize) -> Option<Listener> {
        let is_it = |key: &u32| address(&self.all[*key as usize]) == thread;
        let (key, _) = self.threads.find_entry(hash_word(thread as u64), is_it).ok()?.remove();
        self.remove(key as usize)
    }

    pub(super) fn take(&mut self) -> impl Iterator<Item = Listener> + use<> {
        std::mem::take(self).all.into_iter().map(|(_, listener)| listener)
    }
}
