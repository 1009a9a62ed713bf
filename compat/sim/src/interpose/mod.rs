//! Functions of the C library, defined again. The linker prefers a program's own definition.
//!
//! Invariants: each has the signature and the contract of its namesake, so its caller vouches for
//! the pointers. Outside a run, each passes its arguments on unchanged. None unwinds.

mod clock;
mod names;
mod random;
mod sockets;

use libc::{c_int, c_void};
use std::ffi::CStr;
use std::sync::atomic::{AtomicPtr, Ordering::Relaxed};

/// Calls the C library's own function, whose type is given. Use it in an `unsafe` block.
macro_rules! call_libc {
    ($name:literal: fn($($parameter:tt)*) -> $output:ty, $($argument:expr),*) => {{
        static FOUND: super::Symbol = super::Symbol::new($name);
        type Function = unsafe extern "C" fn($($parameter)*) -> $output;
        std::mem::transmute::<*mut libc::c_void, Function>(FOUND.address())($($argument),*)
    }};
}
use call_libc;

/// A function that is looked up at its first call. A lock here would itself call `syscall`.
struct Symbol(&'static CStr, AtomicPtr<c_void>);

impl Symbol {
    const fn new(name: &'static CStr) -> Self {
        Self(name, AtomicPtr::new(std::ptr::null_mut()))
    }

    fn address(&self) -> *mut c_void {
        let mut address = self.1.load(Relaxed);
        if address.is_null() {
            // SAFETY: the name ends in a zero.
            address = unsafe { libc::dlsym(libc::RTLD_NEXT, self.0.as_ptr()) };
            assert!(!address.is_null(), "unspool-sim: the C library has no {:?}", self.0);
            self.1.store(address, Relaxed);
        }
        address
    }
}

/// Sets `errno`, and gives what a failed call returns.
fn fail<T: From<i8>>(error: c_int) -> T {
    // SAFETY: it points to this OS thread's `errno`.
    unsafe { libc::__errno_location().write(error) };
    T::from(-1)
}
