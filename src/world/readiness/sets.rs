//! What a thread waits for on a source, and what the source turns out to be.

use super::Interest;
use std::fmt;
use std::ops::{BitAnd, BitOr, BitOrAssign, Sub};

/// One or more things to wait for, joined with `|`. An [`Interest`] converts to this.
///
/// ```
/// use unspool::Interest;
/// use unspool::io::Interests;
///
/// assert_eq!(Interest::Read | Interest::Write, Interests::READABLE | Interests::WRITABLE);
/// ```
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Interests(Ready);

/// What a source is ready for.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Ready(u8);

impl Interests {
    /// Data, a connection to accept, or the end of the stream.
    pub const READABLE: Self = Self(Ready::READABLE);
    /// Room to write, or a write that would fail.
    pub const WRITABLE: Self = Self(Ready::WRITABLE);
    /// A pending error, or an entry in a socket's error queue.
    pub const ERROR: Self = Self(Ready::ERROR);
    /// Urgent data, or whatever else `POLLPRI` means for the descriptor.
    pub const PRIORITY: Self = Self(Ready::PRIORITY);

    /// Whether it has [`READABLE`](Self::READABLE).
    pub const fn is_readable(self) -> bool {
        self.0.is_readable()
    }

    /// Whether it has [`WRITABLE`](Self::WRITABLE).
    pub const fn is_writable(self) -> bool {
        self.0.is_writable()
    }

    /// Whether it has [`ERROR`](Self::ERROR).
    pub const fn is_error(self) -> bool {
        self.0.is_error()
    }

    /// Whether it has [`PRIORITY`](Self::PRIORITY).
    pub const fn is_priority(self) -> bool {
        self.0.is_priority()
    }

    /// `|`, for constants.
    #[must_use]
    pub const fn add(self, other: Self) -> Self {
        Self(Ready(self.0.0 | other.0.0))
    }

    /// What is left without `other`, if anything.
    #[must_use]
    pub fn remove(self, other: Self) -> Option<Self> {
        Some(self.0 - other.0).filter(|left| !left.is_empty()).map(Self)
    }

    /// All that can answer these interests.
    pub(crate) fn answers(self) -> Ready {
        let reading = Ready::READ_CLOSED.when(self.is_readable() || self.is_priority());
        self.0 | reading | Ready::WRITE_CLOSED.when(self.is_writable())
    }

    /// The answers that a [`Readiness`](super::Readiness) has no bit for.
    pub(crate) fn exceptions(self) -> Ready {
        self.remove(Self::READABLE | Self::WRITABLE).map_or(Ready::EMPTY, Self::answers)
    }

    pub(crate) fn has(self, interest: Interest) -> bool {
        self.0.intersects(Ready::of(interest))
    }

    /// Whose events to wait for. An error or urgent data comes as an event for reading.
    pub(crate) fn directions(self) -> &'static [Interest] {
        match (self != Self::WRITABLE, self.is_writable()) {
            (true, true) => &[Interest::Read, Interest::Write],
            (true, false) => &[Interest::Read],
            (false, _) => &[Interest::Write],
        }
    }
}

impl Ready {
    /// Nothing.
    pub const EMPTY: Self = Self(0);
    /// A read or an accept might not block.
    pub const READABLE: Self = Self(1);
    /// A write might not block.
    pub const WRITABLE: Self = Self(1 << 1);
    /// No more data will arrive, though some may be left to read.
    pub const READ_CLOSED: Self = Self(1 << 2);
    /// No more can be written.
    pub const WRITE_CLOSED: Self = Self(1 << 3);
    /// There is urgent data.
    pub const PRIORITY: Self = Self(1 << 4);
    /// There is an error to collect.
    pub const ERROR: Self = Self(1 << 5);
    /// All of these.
    pub const ALL: Self = Self((1 << 6) - 1);

    const NAMES: [&str; 6] =
        ["READABLE", "WRITABLE", "READ_CLOSED", "WRITE_CLOSED", "PRIORITY", "ERROR"];

    /// Whether it is [`EMPTY`](Self::EMPTY).
    pub const fn is_empty(self) -> bool {
        self.0 == 0
    }

    /// Whether it has [`READABLE`](Self::READABLE) or [`READ_CLOSED`](Self::READ_CLOSED).
    pub const fn is_readable(self) -> bool {
        self.intersects(Self::READABLE) || self.is_read_closed()
    }

    /// Whether it has [`WRITABLE`](Self::WRITABLE) or [`WRITE_CLOSED`](Self::WRITE_CLOSED).
    pub const fn is_writable(self) -> bool {
        self.intersects(Self::WRITABLE) || self.is_write_closed()
    }

    /// Whether it has [`READ_CLOSED`](Self::READ_CLOSED).
    pub const fn is_read_closed(self) -> bool {
        self.intersects(Self::READ_CLOSED)
    }

    /// Whether it has [`WRITE_CLOSED`](Self::WRITE_CLOSED).
    pub const fn is_write_closed(self) -> bool {
        self.intersects(Self::WRITE_CLOSED)
    }

    /// Whether it has [`PRIORITY`](Self::PRIORITY).
    pub const fn is_priority(self) -> bool {
        self.intersects(Self::PRIORITY)
    }

    /// Whether it has [`ERROR`](Self::ERROR).
    pub const fn is_error(self) -> bool {
        self.intersects(Self::ERROR)
    }

    /// Itself if `condition` holds, and otherwise nothing.
    #[must_use]
    pub const fn when(self, condition: bool) -> Self {
        if condition { self } else { Self::EMPTY }
    }

    pub(crate) const fn intersects(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }

    pub(crate) fn of(interest: Interest) -> Self {
        match interest {
            Interest::Read => Self::READABLE,
            Interest::Write => Self::WRITABLE,
        }
    }

    /// Whether a call in this direction would return at once, if only to fail.
    pub(crate) fn unblocks(self, interest: Interest) -> bool {
        self.intersects(Interests::from(interest).answers() | Self::ERROR)
    }
}

impl From<Interest> for Interests {
    fn from(interest: Interest) -> Self {
        Self(Ready::of(interest))
    }
}

impl<T: Into<Interests>> BitOr<T> for Interest {
    type Output = Interests;

    fn bitor(self, other: T) -> Interests {
        Interests::from(self) | other
    }
}

impl<T: Into<Self>> BitOr<T> for Interests {
    type Output = Self;

    fn bitor(self, other: T) -> Self {
        Self(self.0 | other.into().0)
    }
}

impl<T: Into<Self>> BitOrAssign<T> for Interests {
    fn bitor_assign(&mut self, other: T) {
        *self = *self | other;
    }
}

impl BitOr for Ready {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl BitOrAssign for Ready {
    fn bitor_assign(&mut self, other: Self) {
        self.0 |= other.0;
    }
}

impl BitAnd for Ready {
    type Output = Self;

    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

impl Sub for Ready {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }
}

impl fmt::Debug for Interests {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl fmt::Debug for Ready {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let present = (0..).zip(Self::NAMES).filter(|(bit, _)| self.0 & (1 << bit) != 0);
        let names = Vec::from_iter(present.map(|(_, name)| name)).join(" | ");
        f.write_str(if self.is_empty() { "EMPTY" } else { &names })
    }
}
