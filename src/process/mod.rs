//! Child processes: `std::process`, with waits and pipes that do not block the worker.
//!
//! ```
//! use std::process::Stdio;
//! use unspool::process::Command;
//!
//! let sorted = unspool::run(async {
//!     let mut sort = Command::new("sort").stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?;
//!     sort.stdin.as_ref().unwrap().write_all(b"pear\napple\n").await?;
//!     sort.wait_with_output().await
//! })?;
//! assert_eq!(sorted.stdout, b"apple\npear\n");
//! # std::io::Result::Ok(())
//! ```
//!
//! Dropping a [`Child`] leaves its process running, unless [`Command::kill_on_drop`] was set.
//! Either way the process leaves no zombie, even if it ends after its runtime. To that end, the
//! first child that is dropped while it runs installs a handler for `SIGCHLD`, which reaps only
//! such children.
//!
//! In a world without [`Processes`](crate::world::Processes), such as the simulator's, starting a
//! program fails as `Unsupported`.

mod child;
mod command;
mod pipes;

pub use child::Child;
pub use command::Command;
pub use pipes::{ChildStderr, ChildStdin, ChildStdout};
