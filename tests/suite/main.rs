//! The library, tested through its public API.

#![cfg(not(unspool_loom))]

mod auto_traits;
mod blocking;
mod calls;
mod cancel_anywhere;
mod cancellation;
mod channels;
mod chaos;
mod chat;
mod colors;
mod combinators;
mod completion;
mod conformance;
mod cps;
mod descriptors;
mod detach;
mod exceptions;
mod fairness;
mod files;
mod imports;
mod inspecting;
mod laws;
mod lifecycle;
mod locks;
mod memory;
mod multicore;
mod nodes;
mod own_values;
mod plugging;
mod policies;
mod process;
mod promises;
mod recording;
mod ring_sockets;
mod seam;
mod socket_behaviour;
mod sockets;
mod stm;
mod streams;
mod support;
mod threads;
mod timers;
mod wakeups;
mod wrong_scheduler;
