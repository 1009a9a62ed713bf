//! How far clients can make the server grow.

const KIB: usize = 1 << 10;
const MIB: usize = 1 << 20;

/// The bytes of one command. A client that announces more is told so, and closed.
pub const COMMAND: usize = 64 * MIB;

/// The same for the words of one command.
pub const WORDS: usize = 1 << 20;

/// The same for the bytes of a command that is sent as a line of text.
pub const INLINE_COMMAND: usize = 64 * KIB;

/// The input that any client may have waiting.
pub const SMALL_INPUT: usize = 64 * KIB;

/// The input that all clients together may have waiting beyond that. The one that goes over is told
/// so, and closed.
pub const LARGE_INPUTS: usize = 256 * MIB;

/// Replies are sent once there are this many bytes. A longer value is sent without being copied.
pub const REPLIES: usize = 64 * KIB;

/// The bytes of all keys and values, with their overhead. `SET` fails beyond this.
pub const STORE: usize = 512 * MIB;

/// The bytes of one client's channel names, with their overhead. `SUBSCRIBE` fails beyond this.
pub const SUBSCRIPTIONS: usize = MIB;

/// The bytes of the messages that wait for one subscriber, besides as many that are being sent.
/// Beyond this the oldest are dropped, and the subscriber is told how many. No message is longer.
pub const BACKLOG: usize = 8 * MIB;

/// What a key or a subscription counts as, on top of its bytes.
pub const ENTRY_OVERHEAD: usize = 160;

/// What a message counts as, on top of its bytes.
pub const MESSAGE_OVERHEAD: usize = 48;
