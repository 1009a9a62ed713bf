//! Other people's libraries on unspool: an axum server, a hyper client, and TLS for both.

#![warn(missing_docs)]

pub mod beside_tokio;
pub mod client;
pub mod server;
pub mod tls;

/// Any failure.
pub type Error = Box<dyn std::error::Error + Send + Sync>;
