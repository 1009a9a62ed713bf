//! The library, tested through its public API.

#![cfg(not(unspool_loom))]

mod blocking;
mod cancel_anywhere;
mod cancellation;
mod channels;
mod chat;
mod combinators;
mod completion;
mod cps;
mod descriptors;
mod detach;
mod exceptions;
mod fairness;
mod files;
mod laws;
mod lifecycle;
mod locks;
mod memory;
mod multicore;
mod nodes;
mod own_values;
mod plugging;
mod process;
mod promises;
mod ring_sockets;
mod seam;
mod sockets;
mod stm;
mod streams;
mod support;
mod threads;
mod timers;
mod wakeups;
mod wrong_scheduler;
