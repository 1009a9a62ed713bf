use std::os::fd::{AsRawFd, BorrowedFd};

/// An io_uring submission queue entry, laid out as the kernel's `io_uring_sqe`.
///
/// It is only numbers, and making one does nothing. `io_uring_enter(2)` says what each opcode makes
/// of each field.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C)]
#[must_use]
pub struct Submission {
    opcode: u8,
    flags: u8,
    priority: u16,
    descriptor: i32,
    offset: u64,
    address: u64,
    len: u32,
    op_flags: u32,
    /// The scheduler's.
    user_data: u64,
    buffer_index: u16,
    personality: u16,
    second_descriptor: i32,
    third_address: u64,
    reserved: u64,
}

const _: () = assert!(size_of::<Submission>() == 64);

impl Submission {
    /// An entry with one of the `IORING_OP_` numbers, and zero in every other field.
    pub fn new(opcode: u8) -> Self {
        Self { opcode, ..Self::default() }
    }

    /// Sets `fd`.
    pub fn descriptor(self, descriptor: BorrowedFd<'_>) -> Self {
        Self { descriptor: descriptor.as_raw_fd(), ..self }
    }

    /// Sets `off`, which is also `addr2`.
    pub fn offset(self, offset: u64) -> Self {
        Self { offset, ..self }
    }

    /// Sets `addr`. For a pointer, pass its `expose_provenance()`.
    pub fn address(self, address: u64) -> Self {
        Self { address, ..self }
    }

    /// Sets `len`.
    pub fn len(self, len: u32) -> Self {
        Self { len, ..self }
    }

    /// Sets the opcode's own flags, such as `rw_flags` or `open_flags`.
    pub fn op_flags(self, op_flags: u32) -> Self {
        Self { op_flags, ..self }
    }

    /// Sets `splice_fd_in`.
    pub fn second_descriptor(self, descriptor: BorrowedFd<'_>) -> Self {
        Self { second_descriptor: descriptor.as_raw_fd(), ..self }
    }

    /// Sets `addr3`.
    pub fn third_address(self, third_address: u64) -> Self {
        Self { third_address, ..self }
    }
}
