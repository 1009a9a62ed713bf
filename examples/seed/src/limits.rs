//! The limits that an operator can set.

/// How many peers, files and requests to trackers there may be at once.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limits {
    /// Connections, including those that have not finished their handshake.
    pub peers: usize,
    /// Connections from one IPv4 address, or one IPv6 network of 64 bits.
    pub peers_per_address: usize,
    /// Peers that are unchoked.
    pub upload_slots: usize,
    /// Files that are kept open between reads.
    pub open_files: usize,
    /// Pipes through which cached blocks are sent. Each takes two descriptors.
    pub pipes: usize,
    /// Requests to trackers.
    pub announces: usize,
}

impl Limits {
    /// The defaults of the command.
    pub const DEFAULT: Self = Self {
        peers: 50_000,
        peers_per_address: 256,
        upload_slots: 256,
        open_files: 512,
        pipes: 64,
        announces: 128,
    };

    /// For listeners, pollers, rings and the standard streams.
    const OTHER_DESCRIPTORS: usize = 64;

    /// Lowers the limits until all of them together fit in so many descriptors.
    #[must_use]
    pub fn within(self, descriptors: usize) -> Self {
        let part = |wanted: usize, divisor: usize| wanted.min(descriptors / divisor).max(1);
        // An unchoked peer may be reading a file that is no longer among those kept open.
        let upload_slots = part(self.upload_slots, 4);
        let (open_files, announces) = (part(self.open_files, 8), part(self.announces, 16));
        let pipes = self.pipes.min(descriptors / 64);
        let reserved = upload_slots + open_files + 2 * pipes + announces + Self::OTHER_DESCRIPTORS;
        let peers = self.peers.min(descriptors.saturating_sub(reserved)).max(1);
        Self { peers, upload_slots, open_files, pipes, announces, ..self }
    }
}
