//! Whether a compressed sibling, such as `app.js.br`, holds what its original does.
//!
//! No date can tell: a deploy may replace only the original, and give it any date. So the sibling
//! is decompressed and compared, once for each pair of versions.

use crate::coding::Coding;
use crate::memo::Memo;
use crate::snapshot::{Snapshot, hash};
use std::io::{self, ErrorKind, Read};
use unspool::blio;
use unspool::sync::Semaphore;

/// The largest original whose siblings are used. A comparison holds both files in memory.
pub(crate) const MAX_ORIGINAL: u64 = 64 << 20;
const MAX_COMPARISONS: usize = 2;
const CHUNK: usize = 16 * 1024;

#[derive(Debug)]
pub(crate) struct Verifier {
    verdicts: Memo<bool>,
    comparisons: Semaphore,
}

impl Verifier {
    pub(crate) fn new() -> Self {
        Self { verdicts: Memo::default(), comparisons: Semaphore::new(MAX_COMPARISONS) }
    }

    pub(crate) async fn matches(
        &self,
        original: &Snapshot,
        sibling: &Snapshot,
        coding: Coding,
    ) -> io::Result<bool> {
        let pair = hash((original.version, sibling.version, coding));
        if let Some(verdict) = self.verdicts.get(pair) {
            return Ok(verdict);
        }
        let _permit = self.comparisons.acquire().await;
        // Tiny files grow when they are compressed, but none grows this much.
        let compressed = sibling.read(2 * original.length + CHUNK as u64).await?;
        let is_whole = compressed.len() as u64 == sibling.length;
        let expected = original.read(MAX_ORIGINAL).await?;
        let verdict = is_whole && blio(move || decodes_to(coding, &compressed, &expected)).await;
        Ok(self.verdicts.update(pair, |_| verdict))
    }
}

fn decodes_to(coding: Coding, mut compressed: &[u8], expected: &[u8]) -> bool {
    let rest = &mut compressed;
    let is_same = match coding {
        Coding::Brotli => gives(brotli_decompressor::Decompressor::new(rest, CHUNK), expected),
        Coding::Gzip => gives(flate2::bufread::GzDecoder::new(rest), expected),
        Coding::Zstd => {
            ruzstd::decoding::StreamingDecoder::new(rest).is_ok_and(|it| gives(it, expected))
        }
    };
    // Clients differ in what they make of a second stream.
    is_same && compressed.is_empty()
}

/// Stops at the first difference, so a sibling cannot cost more than its original's length.
fn gives(mut decoder: impl Read, mut expected: &[u8]) -> bool {
    let mut chunk = vec![0; CHUNK];
    loop {
        match decoder.read(&mut chunk) {
            Ok(0) => return expected.is_empty(),
            Ok(count) if expected.starts_with(&chunk[..count]) => expected = &expected[count..],
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            _ => return false,
        }
    }
}
