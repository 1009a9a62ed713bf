//! Processes that talk through typed async interfaces: Cap'n Proto RPC on unspool.
//!
//! | to | see |
//! |---|---|
//! | make an object whose calls each get a thread | [`new_client`] |
//! | start a child process and call it | [`spawn`], and [`serve_stdio`] in the child |
//! | use any pair of streams | [`connect`], [`serve`] |
//! | set limits | [`Options`] |
//!
//! Clients and servers are not `Send`. Use them inside [`pinned`], or in a thread from
//! [`fork_local`](unspool::fork_local).

#![warn(missing_docs, missing_debug_implementations, unreachable_pub)]

mod call;
mod cause;
mod child;
mod connection;
mod driver;
mod flow;
mod link;
mod linux;
mod network;
mod object;
mod options;
mod order;
mod pinned;
mod stdio;
mod tables;
mod text;
mod wire;

pub use child::{Child, spawn};
pub use connection::{Connection, connect, serve};
pub use object::{new_client, new_client_from_rc};
pub use options::Options;
pub use pinned::pinned;
pub use stdio::serve_stdio;
pub use {capnp, capnp_rpc};
