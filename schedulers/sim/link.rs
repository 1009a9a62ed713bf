use super::super::chance::probability;
use std::ops::RangeInclusive;
use std::time::Duration;

/// The network between two hosts, the same in both directions.
///
/// ```
/// use std::time::Duration;
/// use unspool::schedulers::sim::Link;
///
/// let millis = Duration::from_millis;
/// let poor = Link::new().latency(millis(20)..=millis(80)).bandwidth(125_000).short_io(0.2);
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Link {
    pub(super) latency: RangeInclusive<Duration>,
    pub(super) bandwidth: Option<u64>,
    pub(super) short_io: f64,
    pub(super) resets: f64,
    pub(super) datagram_loss: f64,
    pub(super) segment_loss: f64,
}

impl Link {
    /// A link with no faults and no limit on its bandwidth, whose latency is 100 µs to 1 ms.
    pub fn new() -> Self {
        let latency = Duration::from_micros(100)..=Duration::from_millis(1);
        Self {
            latency,
            bandwidth: None,
            short_io: 0.0,
            resets: 0.0,
            datagram_loss: 0.0,
            segment_loss: 0.0,
        }
    }

    /// How long each packet takes, one way. Datagrams may overtake each other.
    ///
    /// # Panics
    /// If the range is empty.
    #[track_caller]
    pub fn latency(self, latency: RangeInclusive<Duration>) -> Self {
        assert!(!latency.is_empty(), "the range of latencies {latency:?} is empty");
        Self { latency, ..self }
    }

    /// Bytes a second in each direction, which all connections share.
    ///
    /// # Panics
    /// If it is zero. That is a [`partition`](super::partition).
    #[track_caller]
    pub fn bandwidth(self, bytes_per_second: u64) -> Self {
        assert!(bytes_per_second > 0, "a link needs a bandwidth above zero");
        Self { bandwidth: Some(bytes_per_second), ..self }
    }

    /// The chance that a read or a write of a connection moves fewer bytes than it could.
    ///
    /// # Panics
    /// Unless it is from 0 to 1.
    #[track_caller]
    pub fn short_io(self, chance: f64) -> Self {
        Self { short_io: probability(chance), ..self }
    }

    /// The chance, for each write, that the connection is reset before the bytes arrive.
    ///
    /// # Panics
    /// Unless it is from 0 to 1.
    #[track_caller]
    pub fn resets(self, chance: f64) -> Self {
        Self { resets: probability(chance), ..self }
    }

    /// The chance that a datagram is lost.
    ///
    /// # Panics
    /// Unless it is from 0 to 1.
    #[track_caller]
    pub fn datagram_loss(self, chance: f64) -> Self {
        Self { datagram_loss: probability(chance), ..self }
    }

    /// The chance that a packet of a connection is lost. It is sent again after 200 ms, and after
    /// twice as long each further time, and holds up what follows it. The ninth resend always
    /// arrives: to lose them all, use a [`partition`](super::partition).
    ///
    /// # Panics
    /// Unless it is from 0 to 1.
    #[track_caller]
    pub fn segment_loss(self, chance: f64) -> Self {
        Self { segment_loss: probability(chance), ..self }
    }
}

impl Default for Link {
    fn default() -> Self {
        Self::new()
    }
}
