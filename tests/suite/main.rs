//! The library, tested through its public API.

#![cfg(not(unspool_loom))]

mod blocking;
mod cps;
mod fairness;
mod files;
mod laws;
mod memory;
mod nodes;
mod plugging;
mod process;
mod seam;
mod sockets;
mod support;
mod threads;
mod timers;
mod wakeups;
mod wrong_scheduler;
