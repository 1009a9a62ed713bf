//! Keeps the kernel's sockets off the network.
//!
//! Libraries make one with `std` or `socket2`, may bind it and listen, and hand it to tokio, whose
//! stand-in replaces it with a virtual socket of the same address. So in a run, binding only seems
//! to happen. Connecting, and sending to an address, fail with `ENETUNREACH`.

use super::{call_libc, fail};
use crate::run::{is_isolated, with_run};
use libc::{ENETUNREACH, c_int, c_uint, c_void, mmsghdr, msghdr, sockaddr, socklen_t};
use std::mem::{MaybeUninit, offset_of};

/// Where both kinds of IP address keep their port.
const PORT: usize = offset_of!(libc::sockaddr_in, sin_port);

/// The inode of `socket`, if the caller is isolated and that is an IP socket. Unlike a descriptor's
/// number, it is shared by duplicates and is not soon used again.
fn isolated_ip_socket(socket: c_int) -> Option<u64> {
    is_isolated().then_some(())?;
    let (mut domain, mut len): (c_int, _) = (0, size_of::<c_int>() as socklen_t);
    let mut status = MaybeUninit::<libc::stat>::uninit();
    // SAFETY: each call has room for its answer, and `fstat` has given one if it returns zero.
    unsafe {
        let out = (&raw mut domain).cast();
        libc::getsockopt(socket, libc::SOL_SOCKET, libc::SO_DOMAIN, out, &mut len);
        let is_ip = matches!(domain, libc::AF_INET | libc::AF_INET6);
        (is_ip && libc::fstat(socket, status.as_mut_ptr()) == 0)
            .then(|| status.assume_init().st_ino)
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn bind(socket: c_int, address: *const sockaddr, len: socklen_t) -> c_int {
    let Some(inode) = isolated_ip_socket(socket) else {
        // SAFETY: the caller's own call.
        return unsafe {
            call_libc!(
                c"bind": fn(c_int, *const sockaddr, socklen_t) -> c_int,
                socket, address, len
            )
        };
    };
    if address.is_null() || (len as usize) < size_of::<libc::sockaddr_in>() {
        return fail(libc::EINVAL);
    }
    // SAFETY: the caller gives `len` bytes.
    let mut address = unsafe { std::slice::from_raw_parts(address.cast(), len as usize) }.to_vec();
    with_run(|run| {
        if address[PORT..PORT + 2] == [0, 0] {
            address[PORT..PORT + 2].copy_from_slice(&run.any_port().to_be_bytes());
        }
        run.addresses.borrow_mut().insert(inode, address);
    });
    0
}

#[unsafe(no_mangle)]
unsafe extern "C" fn getsockname(socket: c_int, out: *mut sockaddr, len: *mut socklen_t) -> c_int {
    let bound = isolated_ip_socket(socket)
        .and_then(|inode| with_run(|run| run.addresses.borrow().get(&inode).cloned())?);
    // SAFETY: the caller gives room for `*len` bytes, and the other call is the caller's own.
    unsafe {
        let Some(address) = bound else {
            return call_libc!(
                c"getsockname": fn(c_int, *mut sockaddr, *mut socklen_t) -> c_int,
                socket, out, len
            );
        };
        let room = len.replace(address.len() as socklen_t) as usize;
        out.cast::<u8>().copy_from(address.as_ptr(), address.len().min(room));
    }
    0
}

#[unsafe(no_mangle)]
extern "C" fn listen(socket: c_int, backlog: c_int) -> c_int {
    if isolated_ip_socket(socket).is_some() {
        return 0;
    }
    // SAFETY: the caller's own call.
    unsafe { call_libc!(c"listen": fn(c_int, c_int) -> c_int, socket, backlog) }
}

/// Defines a function that fails in a run if `$has_target`.
macro_rules! refuse {
    (
        $symbol:literal: fn $name:ident($($argument:ident: $type:ty),*) -> $output:ty,
        $has_target:expr
    ) => {
        #[unsafe(no_mangle)]
        unsafe extern "C" fn $name($($argument: $type),*) -> $output {
            // SAFETY: `$has_target` reads only what the caller gives, and the call is the caller's.
            unsafe {
                if is_isolated() && $has_target {
                    return fail(ENETUNREACH);
                }
                call_libc!($symbol: fn($($type),*) -> $output, $($argument),*)
            }
        }
    };
}

refuse! {
    c"connect": fn connect(socket: c_int, target: *const sockaddr, len: socklen_t) -> c_int,
    !target.is_null()
}

refuse! {
    c"sendto": fn sendto(
        socket: c_int,
        bytes: *const c_void,
        count: usize,
        flags: c_int,
        target: *const sockaddr,
        len: socklen_t
    ) -> isize,
    !target.is_null()
}

refuse! {
    c"sendmsg": fn sendmsg(socket: c_int, message: *const msghdr, flags: c_int) -> isize,
    message.as_ref().is_some_and(|message| !message.msg_name.is_null())
}

refuse! {
    c"sendmmsg":
    fn sendmmsg(socket: c_int, all: *mut mmsghdr, count: c_uint, flags: c_int) -> c_int,
    (0..count as usize).any(|index| !(*all.add(index)).msg_hdr.msg_name.is_null())
}
