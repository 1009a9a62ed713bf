//! The halves of a connection, the same for TCP and Unix sockets.

/// For a module that has `$stream` and its `SocketAddr` in scope.
macro_rules! halves {
    ($stream:ident) => {
        use real::io::AsyncWrite;
        use std::pin::Pin;
        use std::sync::Arc;
        use $crate::net::methods::{
            address_methods, async_read, async_write, reading_methods, ready_method,
            writing_methods,
        };

        /// The reading half of a borrowed stream.
        #[derive(Debug)]
        pub struct ReadHalf<'a>(&'a $stream);

        /// The writing half of a borrowed stream.
        #[derive(Debug)]
        pub struct WriteHalf<'a>(&'a $stream);

        /// The reading half of a stream.
        #[derive(Debug)]
        pub struct OwnedReadHalf(Arc<$stream>);

        /// The writing half of a stream. Dropping it closes that direction.
        #[derive(Debug)]
        pub struct OwnedWriteHalf(Arc<$stream>, OnDrop);

        #[derive(Debug, PartialEq)]
        enum OnDrop {
            ShutDown,
            Nothing,
        }

        /// Two halves that are not of the same stream.
        #[derive(Debug)]
        pub struct ReuniteError(pub OwnedReadHalf, pub OwnedWriteHalf);

        impl $stream {
            /// A reader and a writer that borrow the stream.
            pub fn split<'a>(&'a mut self) -> (ReadHalf<'a>, WriteHalf<'a>) {
                (ReadHalf(self), WriteHalf(self))
            }

            /// A reader and a writer that share the stream.
            pub fn into_split(self) -> (OwnedReadHalf, OwnedWriteHalf) {
                let stream = Arc::new(self);
                (OwnedReadHalf(Arc::clone(&stream)), OwnedWriteHalf(stream, OnDrop::ShutDown))
            }
        }

        impl OwnedReadHalf {
            /// Undoes `into_split`.
            pub fn reunite(self, other: OwnedWriteHalf) -> Result<$stream, ReuniteError> {
                if !Arc::ptr_eq(&self.0, &other.0) {
                    return Err(ReuniteError(self, other));
                }
                other.forget();
                Ok(Arc::into_inner(self.0).expect("a stream has only two halves"))
            }
        }

        impl OwnedWriteHalf {
            /// Undoes `into_split`.
            pub fn reunite(self, other: OwnedReadHalf) -> Result<$stream, ReuniteError> {
                other.reunite(self)
            }

            /// Drops this half, and leaves its direction open.
            pub fn forget(mut self) {
                self.1 = OnDrop::Nothing;
            }
        }

        impl Drop for OwnedWriteHalf {
            fn drop(&mut self) {
                use std::task::{Context, Waker};
                if self.1 == OnDrop::Nothing {
                    return;
                }
                let mut cx = Context::from_waker(Waker::noop());
                let is_put_off = Pin::new(&mut self.native()).poll_shutdown(&mut cx).is_pending();
                // Only a layer does that.
                if is_put_off && let Some(runtime) = unspool::Handle::current() {
                    let stream = Arc::clone(&self.0);
                    let how = std::net::Shutdown::Write;
                    drop(runtime.fork(async move { drop(stream.native().shutdown(how).await) }));
                }
            }
        }

        impl std::fmt::Display for ReuniteError {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.write_str("the halves belong to different streams")
            }
        }

        impl std::error::Error for ReuniteError {}

        $crate::net::split::halves!($stream, ReadHalf<'_>, reading_methods);
        $crate::net::split::halves!($stream, OwnedReadHalf, reading_methods);
        $crate::net::split::halves!($stream, WriteHalf<'_>, writing_methods);
        $crate::net::split::halves!($stream, OwnedWriteHalf, writing_methods);
        async_read!(ReadHalf<'_>);
        async_read!(OwnedReadHalf);
        async_write!(WriteHalf<'_>);
        async_write!(OwnedWriteHalf, |half: &mut OwnedWriteHalf| half.1 = OnDrop::Nothing);
    };
    ($stream:ident, $half:ty, $methods:ident) => {
        impl $half {
            #[inline]
            fn native(&self) -> &unspool::net::$stream {
                self.0.native()
            }

            #[inline]
            fn home(&self) -> &$crate::runtime::Home {
                self.0.home()
            }

            ready_method!();
            $methods!();
            address_methods!(local_addr, peer_addr);
        }

        impl AsRef<$stream> for $half {
            fn as_ref(&self) -> &$stream {
                &self.0
            }
        }
    };
}

pub(super) use halves;
