//! Starting and ending a remote copy, on the user's side and on the far side.

mod far;
mod near;
mod order;
mod root;

pub use far::serve;
pub use near::copy;

use unspool_services::Options;

/// The argument that starts the far side, before the version of the protocol.
pub const SERVE: &str = "--serve=";
const VERSION: &str = "1";

fn limits() -> Options {
    Options::new()
        .pending_calls(2048)
        .capabilities(4096)
        .nesting(8)
        // About 200,000 names of a listing.
        .stream_window(4 << 20)
        .send_causes(false)
        // The far side could steer the user's terminal.
        .forward_stderr(false)
}
