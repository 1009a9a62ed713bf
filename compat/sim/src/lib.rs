//! unspool's simulator, for libraries that you cannot change.
//!
//! Libraries read `std`'s clocks, draw random bytes, and look names up with `getaddrinfo`, all
//! behind the simulator's back. In an [`isolated`] simulation, the run answers those calls. The
//! rest of this crate is [`unspool::schedulers::sim`].
//!
//! ```
//! use std::net::ToSocketAddrs;
//! use std::time::{Duration, Instant};
//! use unspool_sim as sim;
//!
//! sim::isolated(7).run(async {
//!     let start = Instant::now();
//!     unspool::time::sleep(Duration::from_secs(3600)).await;
//!     assert_eq!(start.elapsed().as_secs(), 3600);
//!
//!     let server = sim::start_host("server", || async {});
//!     assert_eq!("server:80".to_socket_addrs().unwrap().next().unwrap().ip(), server);
//! });
//! ```
//!
//! A program that uses this crate defines some of the C library's functions itself, so make it a
//! dev-dependency. On every OS thread but a run's, they call the C library's own.
//! `docs/tokio-simulation.md` lists what still escapes.

#[cfg(not(all(
    target_os = "linux",
    target_env = "gnu",
    any(target_arch = "x86_64", target_arch = "aarch64"),
    not(target_feature = "crt-static"),
)))]
compile_error!("unspool-sim needs Linux on x86-64 or AArch64, and a dynamically linked glibc");

#[allow(unsafe_code, reason = "it defines C functions")]
mod interpose;
mod run;

pub use unspool::schedulers::sim::*;

/// Like [`Simulation::new`], where each run also fixes `std`'s clocks, random bytes and lookups,
/// and cannot use a real network.
///
/// Each run has a new OS thread, and only that one is isolated. So make clients, maps and
/// generators inside the program's `async` block, not before it.
pub fn isolated(seed: u64) -> Simulation {
    Simulation::new(seed).os_thread_per_run(run::isolate)
}
