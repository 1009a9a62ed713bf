//! The header fields that decide how much of a resource is sent (RFC 9110, section 13).

use crate::request::Method;
use crate::resource::Resource;
use crate::syntax::members;
use crate::{date, range};
use std::cmp::Ordering;
use std::ops::Range;

/// Each is the field's value. Repeats are joined by commas, which makes a date invalid, as it must.
#[derive(Debug, Default, PartialEq)]
pub(crate) struct Conditions {
    if_match: Option<Vec<u8>>,
    if_none_match: Option<Vec<u8>>,
    if_modified_since: Option<Vec<u8>>,
    if_unmodified_since: Option<Vec<u8>>,
    if_range: Option<Vec<u8>>,
    range: Option<Vec<u8>>,
}

pub(crate) enum Verdict {
    Whole,
    /// Empty if none is satisfiable.
    Ranges(Vec<Range<u64>>),
    NotModified,
    Failed,
}

impl Conditions {
    /// Keeps the field, if it is one of these.
    pub(crate) fn note(conditions: &mut Option<Box<Self>>, name: &str, value: &[u8]) {
        let is = |known| name.eq_ignore_ascii_case(known);
        let field: fn(&mut Self) -> &mut Option<Vec<u8>> = match () {
            () if is("if-match") => |it| &mut it.if_match,
            () if is("if-none-match") => |it| &mut it.if_none_match,
            () if is("if-modified-since") => |it| &mut it.if_modified_since,
            () if is("if-unmodified-since") => |it| &mut it.if_unmodified_since,
            () if is("if-range") => |it| &mut it.if_range,
            () if is("range") => |it| &mut it.range,
            () => return,
        };
        match field(conditions.get_or_insert_default()) {
            Some(list) => list.extend(b",".iter().chain(value)),
            none => *none = Some(value.to_vec()),
        }
    }

    /// In the order of section 13.2.2.
    pub(crate) fn evaluate(&self, method: Method, resource: &Resource) -> Verdict {
        let etag = resource.etag.as_bytes();
        let compare_with =
            |field: &Option<Vec<u8>>| Some(resource.modified?.cmp(&date::parse(field.as_ref()?)?));

        let is_as_expected = match &self.if_match {
            Some(tags) => tags == b"*" || members(tags).any(|tag| tag == etag),
            None => compare_with(&self.if_unmodified_since) != Some(Ordering::Greater),
        };
        if !is_as_expected {
            return Verdict::Failed;
        }

        let matches_weakly = |tag: &[u8]| tag.strip_prefix(b"W/").unwrap_or(tag) == etag;
        let client_has_it = match &self.if_none_match {
            Some(tags) => tags == b"*" || members(tags).any(matches_weakly),
            // A later date may be that of a release which was rolled back (section 13.1.3).
            None => compare_with(&self.if_modified_since) == Some(Ordering::Equal),
        };
        if client_has_it {
            return Verdict::NotModified;
        }

        // A date is no strong validator, since a file can change twice in one second.
        let is_current = self.if_range.as_deref().is_none_or(|validator| validator == etag);
        match &self.range {
            Some(field) if method == Method::Get && is_current => {
                // Clients would take the coding for that of the multipart body.
                let is_usable = |ranges: &Vec<_>| ranges.len() < 2 || resource.coding.is_none();
                let ranges = range::select(field, resource.snapshot.length).filter(is_usable);
                ranges.map_or(Verdict::Whole, Verdict::Ranges)
            }
            _ => Verdict::Whole,
        }
    }
}
