//! The getters and setters of socket options.

use std::net::Ipv4Addr;

/// The type of an option, which a world takes as a number.
pub(super) trait Value: Into<u32> {
    fn from_raw(raw: u32) -> Self;
}

impl Value for bool {
    fn from_raw(raw: u32) -> Self {
        raw != 0
    }
}

impl Value for u32 {
    fn from_raw(raw: u32) -> Self {
        raw
    }
}

impl Value for Ipv4Addr {
    fn from_raw(raw: u32) -> Self {
        raw.into()
    }
}

/// For a type whose field `0` has `option` and `set_option`. The comment is the getter's.
macro_rules! accessors {
    ($($(#[$doc:meta])* $get:ident, $set:ident: $type:ty = $option:ident;)*) => {$(
        $(#[$doc])*
        pub fn $get(&self) -> std::io::Result<$type> {
            let raw = self.0.option($crate::world::SocketOption::$option)?;
            Ok($crate::net::accessors::Value::from_raw(raw))
        }

        #[doc = concat!("Sets [`", stringify!($get), "`](Self::", stringify!($get), ").")]
        pub fn $set(&self, value: $type) -> std::io::Result<()> {
            self.0.set_option($crate::world::SocketOption::$option, value.into())
        }
    )*};
}

pub(super) use accessors;
