//! How much of the server a client may take up, and for how long.

use clap::{Args, Command, FromArgMatches};
use std::num::NonZeroUsize;
use std::time::Duration;

/// In bytes, with its line ending.
pub(crate) const MAX_REQUEST_LINE: usize = 8 * 1024;
/// In bytes, from the request line to the empty line.
pub(crate) const MAX_HEAD: usize = 16 * 1024;
pub(crate) const MAX_HEADER_FIELDS: usize = 100;
/// In bytes, with any chunk framing. No method that is served has a use for a body.
pub(crate) const MAX_BODY: usize = 16 * 1024;
/// How long a closing connection discards input.
pub(crate) const MAX_LINGER: Duration = Duration::from_secs(2);
/// How long an idle connection stays once draining begins, for a request that is on its way.
pub(crate) const DRAIN_GRACE: Duration = Duration::from_millis(250);

/// The limits that can be set.
#[derive(Clone, Debug, Args)]
#[non_exhaustive]
pub struct Limits {
    /// How many connections are served at once; further ones get 503
    #[arg(long, value_name = "N", default_value = "16384")]
    pub max_connections: NonZeroUsize,

    /// The time to send a request, counted from accept for a connection's first
    #[arg(long, value_name = "SECONDS", default_value = "10", value_parser = parse_timeout)]
    pub header_timeout: Duration,

    /// The time that a connection may idle between requests
    #[arg(long, value_name = "SECONDS", default_value = "75", value_parser = parse_timeout)]
    pub idle_timeout: Duration,

    /// The time that a client has to make room for each part of a response
    #[arg(long, value_name = "SECONDS", default_value = "60", value_parser = parse_timeout)]
    pub write_timeout: Duration,

    /// The time that responses have to finish after SIGTERM
    #[arg(long, value_name = "SECONDS", default_value = "25", value_parser = parse_timeout)]
    pub drain_timeout: Duration,
}

/// The same as on the command line.
impl Default for Limits {
    fn default() -> Self {
        let no_arguments = Self::augment_args(Command::new("")).get_matches_from([""]);
        Self::from_arg_matches(&no_arguments).expect("every limit has a default")
    }
}

/// The upper bound keeps deadlines from overflowing.
fn parse_timeout(text: &str) -> Result<Duration, &'static str> {
    match text.parse() {
        Ok(seconds @ 0.001..=86_400.0) => Ok(Duration::from_secs_f64(seconds)),
        _ => Err("expected seconds, from 0.001 to 86400"),
    }
}
