//! Lookups by `std::net::ToSocketAddrs`, which reqwest and tonic make in `spawn_blocking`.

use super::call_libc;
use crate::run::is_isolated;
use libc::{addrinfo, c_char, c_int};
use std::ffi::{CStr, CString};
use unspool::schedulers::sim::address_of;

/// In a run, a host's name is replaced by its address, and the C library is told to accept only
/// addresses. So it asks no server, and the result is one that its `freeaddrinfo` can free.
#[unsafe(no_mangle)]
unsafe extern "C" fn getaddrinfo(
    name: *const c_char,
    service: *const c_char,
    hints: *const addrinfo,
    out: *mut *mut addrinfo,
) -> c_int {
    let ask_libc = |name: *const c_char, hints: *const addrinfo| {
        // SAFETY: both are the caller's, or are replacements that outlive the call.
        unsafe {
            call_libc!(
                c"getaddrinfo":
                    fn(*const c_char, *const c_char, *const addrinfo, *mut *mut addrinfo) -> c_int,
                name, service, hints, out
            )
        }
    };
    if !is_isolated() || name.is_null() {
        return ask_libc(name, hints);
    }
    // SAFETY: the name ends in a zero, and the hints are null or valid. Zeros are no hints.
    let (text, mut hints) =
        unsafe { (CStr::from_ptr(name), hints.as_ref().copied().unwrap_or(std::mem::zeroed())) };
    // `AI_ADDRCONFIG` would look at the real interfaces.
    hints.ai_flags = hints.ai_flags & !libc::AI_ADDRCONFIG | libc::AI_NUMERICHOST;
    let address = text.to_str().ok().and_then(address_of);
    let address = address.and_then(|address| CString::new(address.to_string()).ok());
    ask_libc(address.as_deref().unwrap_or(text).as_ptr(), &hints)
}
