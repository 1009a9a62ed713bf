//! The seeds of `HashMap` and `rand`, and whatever else comes from the `getrandom` crate.

use super::call_libc;
use crate::run::with_run;
use libc::{c_long, c_uint, c_void};

/// Whether there is a run, which has then filled `buffer`.
///
/// # Safety
/// `buffer` must have room for `len` bytes.
unsafe fn fill(buffer: *mut u8, len: usize) -> bool {
    let filled = with_run(|run| {
        for start in (0..len).step_by(8) {
            let word = run.random_word().to_le_bytes();
            // SAFETY: it ends within the `len` bytes.
            unsafe { buffer.add(start).copy_from(word.as_ptr(), word.len().min(len - start)) };
        }
    });
    filled.is_some()
}

#[unsafe(no_mangle)]
unsafe extern "C" fn getrandom(buffer: *mut c_void, len: usize, flags: c_uint) -> isize {
    // SAFETY: the caller gives room for `len` bytes, and the other call is the caller's own.
    unsafe {
        if fill(buffer.cast(), len) {
            return len as isize;
        }
        call_libc!(c"getrandom": fn(*mut c_void, usize, c_uint) -> isize, buffer, len, flags)
    }
}

/// Version 0.2 of the `getrandom` crate, which `rand` 0.8 and `ring` use, comes this way.
///
/// The original is variadic. Both supported ABIs pass it integers as they do to any function, and
/// it too reads six, however many were given.
#[unsafe(no_mangle)]
unsafe extern "C" fn syscall(
    number: c_long,
    a: usize,
    b: usize,
    c: usize,
    d: usize,
    e: usize,
    f: usize,
) -> c_long {
    // SAFETY: that system call takes a buffer and its length. The other call is the caller's own.
    unsafe {
        if number == libc::SYS_getrandom && fill(std::ptr::with_exposed_provenance_mut(a), b) {
            return b as c_long;
        }
        call_libc!(c"syscall": fn(c_long, ...) -> c_long, number, a, b, c, d, e, f)
    }
}
