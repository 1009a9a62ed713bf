//! The library, tested through its public API.

#![cfg(not(unspool_loom))]

mod blocking;
mod completion;
mod cps;
mod descriptors;
mod detach;
mod fairness;
mod files;
mod laws;
mod lifecycle;
mod memory;
mod multicore;
mod nodes;
mod plugging;
mod process;
mod ring_sockets;
mod seam;
mod sockets;
mod stm;
mod support;
mod threads;
mod timers;
mod wakeups;
mod wrong_scheduler;
