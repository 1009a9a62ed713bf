//! A few numbers that similar files are likely to share, from a few reads of each.

use super::Data;
use super::chunk::{self, FINEST};
use std::io;

/// The first is at the file's start and the last at its end, where no insertion shifts them.
const WINDOWS: u64 = 4;
const WINDOW: u64 = 32 << 10;
const TRAITS_PER_WINDOW: usize = 4;
pub const MOST_TRAITS: usize = WINDOWS as usize * TRAITS_PER_WINDOW;

/// The traits of a file: the lowest hashes among the chunks of each window.
pub fn traits(data: &impl Data) -> io::Result<Vec<u32>> {
    let (window, mut traits) = (WINDOW.min(data.size()), Vec::new());
    for place in 0..WINDOWS {
        let start = (data.size() - window) / (WINDOWS - 1) * place;
        let mut chunks = Vec::new();
        chunk::cut(data, start..start + window, 2 * FINEST, &mut chunks, |_| {})?;
        chunks.sort_unstable_by_key(|chunk| chunk.hash);
        traits.extend(chunks.iter().take(TRAITS_PER_WINDOW).map(|chunk| chunk.hash as u32));
    }
    traits.sort_unstable();
    traits.dedup();
    Ok(traits)
}
