//! The part of a frame that knows the type of its future: making, polling and ending it.

use super::header::{FramePtr, Header, Mode, Vtable};
use super::record::{self, Record};
use super::state::End;
use super::{Claim, Owner, joiners, waker};
use crate::machine::join_error::{JoinError, Payload, Thrown, discard};
use crate::machine::{Escape, Step};
use crate::primitives::UnsafeCell;
use std::mem::ManuallyDrop;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::Pin;
use std::ptr::NonNull;
use std::task::{Context, Poll};
use std::thread::ThreadId;

#[repr(C)]
struct Frame<F: Future, A> {
    header: Header,
    /// Constant.
    affinity: A,
    /// The owner's until the thread ends, and then the claim's if there is one.
    stage: UnsafeCell<Stage<F>>,
}

/// The state word's [`End`] is the tag, so that an outcome adds nothing to a small future.
#[repr(C)]
union Stage<F: Future> {
    future: ManuallyDrop<F>,
    value: ManuallyDrop<F::Output>,
    payload: ManuallyDrop<Box<Payload>>,
}

/// Where a future may be polled and dropped.
trait Affinity: Copy {
    const PINNED_TO: Option<unsafe fn(FramePtr) -> ThreadId>;
    fn allows_here(self) -> bool;
}

#[derive(Clone, Copy)]
struct Anywhere;

impl Affinity for Anywhere {
    const PINNED_TO: Option<unsafe fn(FramePtr) -> ThreadId> = None;

    #[inline]
    fn allows_here(self) -> bool {
        true
    }
}

impl Affinity for ThreadId {
    const PINNED_TO: Option<unsafe fn(FramePtr) -> ThreadId> = Some(|frame| {
        #[repr(C)]
        struct Prefix(Header, ThreadId);
        // SAFETY: every pinned `Frame` is `repr(C)` and starts with these two fields.
        unsafe { (*frame.0.cast::<Prefix>().as_ptr()).1 }
    });

    #[inline]
    fn allows_here(self) -> bool {
        self == this_os_thread()
    }
}

#[inline]
fn this_os_thread() -> ThreadId {
    std::thread_local!(static ID: ThreadId = std::thread::current().id());
    ID.with(|id| *id)
}

#[inline]
pub(crate) fn allocate<F>(body: F) -> (Owner, Claim<F::Output>)
where
    F: IntoFuture<IntoFuture: Send + 'static, Output: Send>,
{
    let frame = Frame::allocate(body, Anywhere, true);
    // SAFETY: the new state counts exactly these two holders.
    unsafe { (Owner::from_frame(frame), Claim::from_frame(frame)) }
}

#[inline]
pub(crate) fn allocate_detached(body: impl IntoFuture<IntoFuture: Send + 'static>) -> Owner {
    // SAFETY: the new state counts exactly this holder. The output never leaves the OS thread that
    // makes it, so it need not be `Send`.
    unsafe { Owner::from_frame(Frame::allocate(body, Anywhere, false)) }
}

pub(crate) fn allocate_pinned<F: IntoFuture<IntoFuture: 'static>>(
    body: F,
) -> (Owner, Claim<F::Output>) {
    let frame = Frame::allocate(body, this_os_thread(), true);
    // SAFETY: the new state counts exactly these two holders. The affinity keeps the future on
    // this OS thread, and the claim can leave it only if the output is `Send`.
    unsafe { (Owner::from_frame(frame), Claim::from_frame(frame)) }
}

impl<F: Future + 'static, A: Affinity> Frame<F, A> {
    const VTABLE: Vtable = Vtable {
        poll: Self::poll,
        end: Self::end,
        take_outcome: Self::take_outcome,
        free: Self::free,
        pinned_to: A::PINNED_TO,
        constant: Self::constant,
        type_name: std::any::type_name::<F>,
        size: if size_of::<Self>() < u32::MAX as usize {
            size_of::<Self>() as u32
        } else {
            u32::MAX
        },
        mode: Mode::Attached,
    };

    const ATTACHED: &'static Record = &Record::constant(&Self::VTABLE);

    /// Being detached is a vtable, so that other threads never test for it.
    const DETACHED: &'static Record = &Record::constant(&Vtable {
        poll: Self::poll_detached,
        mode: Mode::Detached,
        ..Self::VTABLE
    });

    const ENDED: &'static Record = &Record::constant(&Vtable { mode: Mode::Ended, ..Self::VTABLE });

    fn constant(mode: Mode) -> &'static Record {
        match mode {
            Mode::Attached => Self::ATTACHED,
            Mode::Detached => Self::DETACHED,
            Mode::Ended => Self::ENDED,
        }
    }

    /// Builds the frame in place. A debug build would keep a copy of the future on the stack for
    /// each wrapper that it went through.
    #[inline]
    fn allocate(body: impl IntoFuture<IntoFuture = F>, affinity: A, claimed: bool) -> FramePtr {
        let mut memory = Box::<Self>::new_uninit();
        let frame = memory.as_mut_ptr();
        // SAFETY: the memory is ours and fits a `Self`, and each field is written once. A cell is
        // transparent, and every field of the union is at its start.
        unsafe {
            let stage = &raw mut (*frame).stage;
            #[cfg(not(unspool_loom))]
            stage.cast::<F>().write(body.into_future());
            #[cfg(unspool_loom)]
            stage.write(UnsafeCell::new(Stage { future: ManuallyDrop::new(body.into_future()) }));
            (&raw mut (*frame).header).write(Header::new(Self::ATTACHED, claimed));
            (&raw mut (*frame).affinity).write(affinity);
            FramePtr(NonNull::from(Box::leak(memory.assume_init())).cast())
        }
    }

    /// # Safety
    /// `frame` is a live frame of this type, and the caller has the right to its stage.
    #[inline]
    unsafe fn with_stage<R>(frame: FramePtr, access: impl FnOnce(*mut Stage<F>) -> R) -> R {
        // SAFETY: by the contract.
        unsafe { (*frame.0.cast::<Self>().as_ptr()).stage.with_mut(access) }
    }

    /// Ends the thread and returns true if its future may not be touched on this OS thread.
    ///
    /// # Safety
    /// The caller owns the live thread.
    #[inline]
    unsafe fn strand_if_misplaced(frame: FramePtr) -> bool {
        // SAFETY: the caller owns the frame, which is of this type.
        unsafe {
            if (*frame.0.cast::<Self>().as_ptr()).affinity.allows_here() {
                return false;
            }
            // `Pin` promises that the memory of a future stays until it is dropped: here, for ever.
            frame.header().state.retain();
            Self::publish(frame, End::Stranded);
        }
        true
    }

    unsafe fn poll(frame: FramePtr) -> bool {
        // SAFETY: the caller owns the live thread, so the stage is the future, and it never moves.
        unsafe {
            if Self::strand_if_misplaced(frame) {
                return true;
            }
            let waker = waker::borrow(frame);
            let step = || {
                Self::with_stage(frame, |stage| {
                    Pin::new_unchecked(&mut *(*stage).future).poll(&mut Context::from_waker(&waker))
                })
            };
            match Escape::catch(step) {
                Ok(Poll::Pending) => return false,
                Ok(Poll::Ready(value)) => Self::finish(frame, Outcome::Value(value)),
                Err(payload) => Self::escape(frame, payload),
            }
        }
        true
    }

    /// Ends a thread that was left by a panic, an exception or an exit.
    ///
    /// # Safety
    /// As for [`finish`](Self::finish).
    #[cold]
    #[inline(never)]
    unsafe fn escape(frame: FramePtr, payload: Payload) {
        let outcome = failure(payload).map_or(Outcome::Without(End::Exited), Outcome::Panic);
        // SAFETY: the contract is the same.
        unsafe { Self::finish(frame, outcome) }
    }

    unsafe fn poll_detached(frame: FramePtr) -> bool {
        if !Step::is_on_the_pool() {
            Step::ask_for_the_pool();
            return false;
        }
        // SAFETY: the contract is the same. Through the pointer, the future is compiled only once.
        unsafe { std::hint::black_box(Self::VTABLE.poll)(frame) }
    }

    unsafe fn end(frame: FramePtr, end: End) {
        // SAFETY: the caller owns the live thread.
        unsafe {
            if !Self::strand_if_misplaced(frame) {
                Self::finish(frame, Outcome::Without(end));
            }
        }
    }

    /// Replaces the future with the outcome.
    ///
    /// # Safety
    /// The caller owns the live thread, on an OS thread that its affinity allows.
    #[inline(never)]
    unsafe fn finish(frame: FramePtr, mut outcome: Outcome<F::Output>) {
        // SAFETY: the stage is the future until it is dropped here, and is then free to overwrite.
        unsafe {
            let drop_future =
                || Self::with_stage(frame, |stage| ManuallyDrop::drop(&mut (*stage).future));
            if let Err(payload) = catch_unwind(AssertUnwindSafe(drop_future)) {
                match outcome {
                    Outcome::Panic(_) => discard(payload),
                    _ => discard(std::mem::replace(&mut outcome, Outcome::Panic(payload))),
                }
            }
            let end = Self::with_stage(frame, |stage| match outcome {
                Outcome::Value(value) => {
                    (*stage).value = ManuallyDrop::new(value);
                    End::Returned
                }
                Outcome::Panic(payload) => {
                    (*stage).payload = ManuallyDrop::new(Box::new(payload));
                    End::Panicked
                }
                Outcome::Without(end) => end,
            });
            Self::publish(frame, end);
        }
    }

    /// Hands the outcome to the claim, or disposes of it if there is none.
    ///
    /// # Safety
    /// The caller owns the thread, and its stage holds what `end` says.
    #[inline]
    unsafe fn publish(frame: FramePtr, end: End) {
        // SAFETY: the owner's reference outlasts this call. A claim that is gone never returns, and
        // one that goes after `finish` has seen the end and takes the outcome itself.
        unsafe {
            let last = frame.record_ptr();
            frame.set_record(Self::ENDED.into());
            if !last.as_ref().is_constant() {
                record::retire(frame, last, end);
            }
            let state = &frame.header().state;
            if state.load().is_shared() {
                let before = state.finish(end);
                if before.is_claimed() {
                    if before.has_joiner() {
                        joiners::wake(frame.address());
                    }
                    return;
                }
            }
            JoinError::dispose_unjoined(Self::outcome(frame, end));
        }
    }

    /// # Safety
    /// The thread ended as `end` says, and this is the only call for it.
    #[inline]
    unsafe fn outcome(frame: FramePtr, end: End) -> Result<F::Output, JoinError> {
        // SAFETY: `end` is the tag of the stage.
        unsafe {
            match end {
                End::Returned => {
                    Ok(Self::with_stage(frame, |stage| ManuallyDrop::take(&mut (*stage).value)))
                }
                End::Panicked => Err(JoinError::panicked(*Self::with_stage(frame, |stage| {
                    ManuallyDrop::take(&mut (*stage).payload)
                }))),
                End::Dropped => Err(JoinError::DROPPED),
                End::Cancelled => Err(JoinError::CANCELLED),
                End::Exited => JoinError::exited(),
                End::Stranded => Err(JoinError::STRANDED),
            }
        }
    }

    unsafe fn take_outcome(frame: FramePtr, end: End, into: *mut ()) {
        // SAFETY: the claim has this frame's output type, and calls this once.
        unsafe { *into.cast() = Some(Self::outcome(frame, end)) }
    }

    unsafe fn free(frame: FramePtr) {
        // SAFETY: made by `Box::new`, and nothing in it is left to drop.
        drop(unsafe { Box::from_raw(frame.0.cast::<Self>().as_ptr()) });
    }
}

/// What a thread that was left by `payload` fails with. `None` if it has merely exited.
#[cold]
fn failure(payload: Payload) -> Option<Payload> {
    match *Escape::from_payload(payload) {
        Escape::Exit | Escape::Jump(_) => None,
        Escape::Throw(exception) => Some(Box::new(Thrown(exception))),
        Escape::Panic(payload) => Some(payload),
    }
}

enum Outcome<T> {
    Value(T),
    Panic(Payload),
    Without(End),
}
