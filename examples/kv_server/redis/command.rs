//! What a command's words mean.

use super::decoder::Words;
use std::fmt;
use std::time::Duration;

/// No command has a longer name.
const MAX_NAME: usize = "unsubscribe".len();

/// How much of a client's word an error quotes.
const MAX_QUOTED: usize = 64;

pub enum Command<'a> {
    Get {
        key: &'a [u8],
    },
    Set {
        key: &'a [u8],
        value: &'a [u8],
        lifetime: Option<Duration>,
    },
    Del {
        keys: Words<'a>,
    },
    DbSize,
    Publish {
        channel: &'a [u8],
        message: &'a [u8],
    },
    Subscribe {
        channels: Words<'a>,
    },
    /// No channels mean all.
    Unsubscribe {
        channels: Words<'a>,
    },
    Ping {
        echo: Option<&'a [u8]>,
    },
    Echo {
        text: &'a [u8],
    },
    ConfigGet {
        names: Words<'a>,
    },
    Quit,
    /// A line of an HTTP request. A web page can have one sent, with commands in its body.
    Http,
}

/// A command that is refused. The client may go on.
pub enum CommandError<'a> {
    Unknown(&'a [u8]),
    WordCount(&'a [u8]),
    Syntax,
    NotAnInteger,
    InvalidLifetime,
}

impl<'a> Command<'a> {
    pub fn parse(name: &'a [u8], mut rest: Words<'a>) -> Result<Self, CommandError<'a>> {
        let mut space = [0; MAX_NAME];
        let lowercase = space.get_mut(..name.len()).ok_or(CommandError::Unknown(name))?;
        lowercase.copy_from_slice(name);
        lowercase.make_ascii_lowercase();

        let count = rest.len();
        let mut word = || rest.next().unwrap_or_default();
        Ok(match (&*lowercase, count) {
            (b"get", 1) => Self::Get { key: word() },
            (b"set", 2..) => Self::Set { key: word(), value: word(), lifetime: lifetime(rest)? },
            (b"del", 1..) => Self::Del { keys: rest },
            (b"dbsize", 0) => Self::DbSize,
            (b"publish", 2) => Self::Publish { channel: word(), message: word() },
            (b"subscribe", 1..) => Self::Subscribe { channels: rest },
            (b"unsubscribe", _) => Self::Unsubscribe { channels: rest },
            (b"ping", 0 | 1) => Self::Ping { echo: rest.next() },
            (b"echo", 1) => Self::Echo { text: word() },
            (b"config", 2..) if word().eq_ignore_ascii_case(b"get") => {
                Self::ConfigGet { names: rest }
            }
            (b"config", _) => return Err(CommandError::Syntax),
            (b"quit", _) => Self::Quit,
            (b"post" | b"host:", _) => Self::Http,
            (
                b"get" | b"set" | b"del" | b"dbsize" | b"publish" | b"subscribe" | b"ping"
                | b"echo",
                _,
            ) => {
                return Err(CommandError::WordCount(name));
            }
            _ => return Err(CommandError::Unknown(name)),
        })
    }

    /// A subscriber could not tell the replies to other commands from messages.
    pub fn suits_a_subscriber(&self) -> bool {
        matches!(
            self,
            Self::Subscribe { .. } | Self::Unsubscribe { .. } | Self::Ping { .. } | Self::Quit
        )
    }
}

/// The options of `SET`.
fn lifetime(mut options: Words<'_>) -> Result<Option<Duration>, CommandError<'static>> {
    let (unit, amount) = match (options.next(), options.next(), options.next()) {
        (None, ..) => return Ok(None),
        (Some(unit), Some(amount), None) if unit.eq_ignore_ascii_case(b"ex") => (1000, amount),
        (Some(unit), Some(amount), None) if unit.eq_ignore_ascii_case(b"px") => (1, amount),
        _ => return Err(CommandError::Syntax),
    };
    let amount = str::from_utf8(amount).ok().and_then(|text| text.parse::<i64>().ok());
    match amount.ok_or(CommandError::NotAnInteger)?.checked_mul(unit) {
        Some(milliseconds @ 1..) => Ok(Some(Duration::from_millis(milliseconds.cast_unsigned()))),
        _ => Err(CommandError::InvalidLifetime),
    }
}

impl fmt::Display for CommandError<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Unknown(name) => {
                write!(f, "unknown command '{}'", name[..name.len().min(MAX_QUOTED)].escape_ascii())
            }
            Self::WordCount(name) => {
                let name = name.to_ascii_lowercase();
                write!(f, "wrong number of arguments for '{}' command", name.escape_ascii())
            }
            Self::Syntax => write!(f, "syntax error"),
            Self::NotAnInteger => write!(f, "value is not an integer or out of range"),
            Self::InvalidLifetime => write!(f, "invalid expire time in 'set' command"),
        }
    }
}
