//! Publishes an attempt's writes, all at once.

use super::log::Entry;
use super::priority::Priority;
use super::snapshot::current_epoch;
use super::transaction::Stop;
use super::waiters::Wakeups;
use smallvec::SmallVec;

/// Reorders `entries`, and leaves the old values in their drafts. No user's code runs in here.
pub(super) fn commit(
    entries: &mut [Entry],
    priority: Option<&Priority>,
    wakeups: &mut Wakeups,
) -> Result<(), Stop> {
    // The reads were consistent when they were made, so a reader takes its place in history there.
    if entries.iter().all(|entry| entry.draft.is_none()) {
        return Ok(());
    }

    entries.sort_unstable_by_key(|entry| entry.var.address());
    let mut locked = SmallVec::<[_; 16]>::new();
    for Entry { var, seen, draft, .. } in entries {
        let state = var.lock();
        if let Some(holder) = &state.claim
            && draft.is_some()
            && holder.outranks(priority)
        {
            return Err(Stop::HeldOff(holder.clone()));
        }
        if seen.is_some_and(|seen| seen != state.version) {
            return Err(Stop::Conflict);
        }
        locked.push((state, draft));
    }

    let epoch = current_epoch();
    for (state, draft) in &mut locked {
        let Some(draft) = draft else { continue };
        // A claim here is a younger attempt's, or this one's, which has no more use for it.
        if let Some(holder) = &state.claim {
            holder.overrule();
        }
        draft.swap(&mut state.value);
        state.version += 1;
        state.epoch = epoch;
        state.waiters.drain_into(wakeups);
    }
    Ok(())
}
