//! The bounds that soundness rests on, as doc tests.
//!
//! Stable rustdoc does not check why a test fails to compile. So each case is compiled twice, and
//! must compile once the part in its first braces is put in the place of that in its second.

macro_rules! refused {
    ($($name:ident: {$($good:tt)*} not {$($bad:tt)*} in {$($body:tt)*})*) => {$(
        #[doc = concat!("```no_run\n", refused!(@code $($good)* $($body)*), "\n```")]
        #[doc = concat!("```compile_fail\n", refused!(@code $($bad)* $($body)*), "\n```")]
        mod $name {}
    )*};
    (@code $($code:tt)*) => {
        stringify! {
            use std::{cell::Cell, rc::Rc, sync::Arc};
            use unspool::{aio::*, cancel::*, sync::*, trace::*, *};
            type SyncOnly = std::sync::MutexGuard<'static, u8>;
            $($code)*
        }
    };
}

/// `$use` must not take a value `it` that is tied to an OS thread.
macro_rules! needs_send {
    ($($name:ident: $use:expr;)*) => {
        refused! { $($name: { let it = Arc::new(1); } not { let it = Rc::new(1); } in { $use; })* }
    };
}

/// `$use` must not take a reference `it` to a local.
macro_rules! needs_static {
    ($($name:ident: $use:expr;)*) => {
        refused! { $($name: { let it = &1; } not { let local = 1; let it = &local; } in { $use; })* }
    };
}

needs_send! {
    a_forked_future: fork(async move { *it });
    a_new_thread: Thread::new(async move { *it });
    a_thread_with_a_handle: Thread::with_handle(async move { *it });
    a_main_thread: run(async move { *it });
    a_thread_forked_from_outside: Handle::current().unwrap().fork(async move { *it });
    a_job: blio(move || *it);
    a_continuation: Cps::pure(1).map(move |one| one + *it);
}

needs_static! {
    a_fork_borrows_nothing: fork(async move { *it });
    a_local_fork_borrows_nothing: fork_local(async move { *it });
    a_new_thread_borrows_nothing: Thread::new(async move { *it });
    a_thread_with_a_handle_borrows_nothing: Thread::with_handle(async move { *it });
    a_pinned_thread_borrows_nothing: Thread::pinned(async move { *it });
    a_job_borrows_nothing: blio(move || *it);
    a_lot_borrows_nothing: Lot::new(move |_| assert_eq!(*it, 1));
}

refused! {
    a_threads_output_is_send: { use Arc as Of; } not { use Rc as Of; }
        in { Thread::with_handle(async { Of::new(1) }); }
    a_forks_output_is_send: { use Arc as Of; } not { use Rc as Of; }
        in { fork(async { Of::new(1) }); }
    a_jobs_output_is_send: { use Arc as Of; } not { use Rc as Of; } in { blio(|| Of::new(1)); }
    a_lots_closure_is_send: { type It = u8; } not { type It = SyncOnly; }
        in { fn make(it: It) -> Lot { Lot::new(move |_| { let _kept = &it; }) } }
    a_lots_closure_is_sync: { let it = Some(1); } not { let it = Cell::new(1); }
        in { Lot::new(move |_| drop(it.clone())); }

    a_tag_is_send: { struct It(u8); } not { struct It(SyncOnly); } in { impl Tag for It {} }
    a_tag_is_sync: { struct It(u8); } not { struct It(Cell<u8>); } in { impl Tag for It {} }
    a_tag_borrows_its_thread: { let mut thread = &Thread::new(async {}); }
        not { let mut thread = Thread::new(async {}); }
        in { struct It; impl Tag for It {} let tag = thread.tag::<It>(); drop(thread); drop(tag); }

    a_local_has_one_address: { static } not { const }
        in { IT: this_thread::Local<u8> = this_thread::Local::new(|| 0); IT.get(); }

    a_value_borrows_its_guard: { let lock = Mutex::new(1); let guard = &lock.try_lock().unwrap(); }
        not { let lock = Mutex::new(1); let guard = lock.try_lock().unwrap(); }
        in { let value: &i32 = &guard; drop(guard); assert_eq!(*value, 1); }
    a_reader_cannot_write: { let lock = RwLock::new(1); let guard = lock.try_write(); }
        not { let lock = RwLock::new(1); let guard = lock.try_read(); } in { *guard.unwrap() = 2; }
    a_mutex_guard_is_invariant: { type It<'a> = Box<&'a u8>; }
        not { type It<'a> = MutexGuard<'a, &'a u8>; }
        in { fn shorten<'a>(it: It<'static>) -> It<'a> { it } }
    an_owned_guard_is_invariant: { type It<'a> = Box<&'a u8>; }
        not { type It<'a> = OwnedMutexGuard<&'a u8>; }
        in { fn shorten<'a>(it: It<'static>) -> It<'a> { it } }
    a_write_guard_is_invariant: { type It<'a> = Box<&'a u8>; }
        not { type It<'a> = RwLockWriteGuard<'a, &'a u8>; }
        in { fn shorten<'a>(it: It<'static>) -> It<'a> { it } }

    an_operation_is_an_unsafe_promise: { struct It; unsafe } not { struct It; } in {
        impl Operation for It {
            fn submission(&mut self) -> Option<Submission> { None }
            fn run_blocking(&mut self) -> std::io::Result<u32> { Ok(0) }
        }
    }
    an_operation_borrows_nothing: { struct It<'a>(&'a u8); unsafe impl Operation for It<'static> }
        not { struct It<'a>(&'a u8); unsafe impl<'a> Operation for It<'a> } in {
        {
            fn submission(&mut self) -> Option<Submission> { None }
            fn run_blocking(&mut self) -> std::io::Result<u32> { Ok(0) }
        }
    }
    completing_an_operation_is_unsafe: { unsafe } not {} in { fn end(it: Aio) { it.complete(0) } }
}
