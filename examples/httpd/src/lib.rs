//! A static web server in threaded style: one `unspool` thread for each connection.
//!
//! Start reading at `connection.rs`, which is the whole life of a connection. It parses a
//! `request`, asks the `site` for what the `target` names, and sends the `response`.

#![warn(missing_docs, missing_debug_implementations, unreachable_pub)]

mod connection;
mod folder;
mod limits;
mod log;
mod media_type;
mod request;
mod response;
mod scheduler;
mod server;
mod site;
mod status;
mod target;

pub use limits::Limits;
pub use scheduler::Scheduler;
pub use server::Server;
pub use site::Site;
