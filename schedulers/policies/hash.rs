//! The hash of the policies' tables, whose keys are single numbers.

#[inline]
pub(super) fn hash_number(number: u64) -> u64 {
    // The fold fills the low bits, which are zero in a number that is made of an address.
    let product = number.wrapping_mul(0x9e37_79b9_7f4a_7c15);
    product ^ (product >> 32)
}
