//! Drivers against the real PostgreSQL and Redis.

mod postgres;
mod redis;
mod sqlx;

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

fn url(variable: &str) -> String {
    std::env::var(variable).unwrap_or_else(|_| {
        panic!(
            "{variable} is not set: run `compat/libraries/with-servers cargo test ...`, or leave \
             these tests out with `-- --skip servers::`"
        )
    })
}

fn postgres_url() -> String {
    url("TEST_POSTGRES_URL")
}

/// For a table, a key or a channel that no other test uses.
fn unique_name() -> String {
    static MADE: AtomicU32 = AtomicU32::new(0);
    format!("test_{}_{}", std::process::id(), MADE.fetch_add(1, Relaxed))
}
