//! This package has only tests and an example. It reaches the stand-in as any user's would.

#[cfg(doctest)]
#[doc = include_str!("../../../docs/tokio-simulation.md")]
struct Manual;
