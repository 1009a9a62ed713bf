//! `Instant::now` and `SystemTime::now`.

use super::call_libc;
use crate::run::{Run, with_run};
use libc::{c_int, clockid_t, timespec};

#[unsafe(no_mangle)]
unsafe extern "C" fn clock_gettime(clock: clockid_t, out: *mut timespec) -> c_int {
    let time = match clock {
        libc::CLOCK_REALTIME | libc::CLOCK_REALTIME_COARSE => with_run(Run::since_epoch),
        libc::CLOCK_MONOTONIC
        | libc::CLOCK_MONOTONIC_COARSE
        | libc::CLOCK_MONOTONIC_RAW
        | libc::CLOCK_BOOTTIME => with_run(Run::uptime),
        _ => None,
    };
    let Some(time) = time else {
        // SAFETY: the caller's own call.
        return unsafe {
            call_libc!(c"clock_gettime": fn(clockid_t, *mut timespec) -> c_int, clock, out)
        };
    };
    let time = timespec { tv_sec: time.as_secs() as i64, tv_nsec: time.subsec_nanos().into() };
    // SAFETY: the caller gives room for one.
    unsafe { out.write(time) };
    0
}
