//! The command, as the far side is sent it.

use crate::command::Order;
use crate::copy_capnp::order;
use crate::decide::options::End;
use capnp::{Result, data_list, list_list};
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;

pub fn write(order: &Order, mut message: order::Builder) {
    message.set_is_source(order.end == End::Source);
    message.set_prefix(order.prefix.as_bytes());
    message.set_path(order.path.as_os_str().as_bytes());
    write_words(&order.switches, message.reborrow().init_switches(order.switches.len() as u32));
    write_lists(&order.lists, message.reborrow().init_lists(order.lists.len() as u32));
    let [earliest, latest] = order.ages.map(|age| age.map(i128::to_le_bytes));
    message.set_earliest(earliest.as_ref().map_or(&[], |bytes| bytes));
    message.set_latest(latest.as_ref().map_or(&[], |bytes| bytes));
}

pub fn read(message: order::Reader) -> Result<Order> {
    let ages = [message.get_earliest()?, message.get_latest()?];
    Ok(Order {
        end: if message.get_is_source() { End::Source } else { End::Destination },
        prefix: OsStr::from_bytes(message.get_prefix()?).into(),
        path: OsStr::from_bytes(message.get_path()?).into(),
        switches: read_words(message.get_switches()?)?,
        lists: read_lists(message.get_lists()?)?,
        ages: ages.map(|bytes| bytes.try_into().ok().map(i128::from_le_bytes)),
    })
}

fn write_words(words: &[OsString], mut message: data_list::Builder) {
    (0..).zip(words).for_each(|(index, word)| message.set(index, word.as_bytes()));
}

fn read_words(message: data_list::Reader) -> Result<Vec<OsString>> {
    message.iter().map(|word| Ok(OsStr::from_bytes(word?).into())).collect()
}

pub fn write_lists(lists: &[Vec<OsString>], mut message: list_list::Builder<data_list::Owned>) {
    for (index, words) in (0..).zip(lists) {
        write_words(words, message.reborrow().init(index, words.len() as u32));
    }
}

pub fn read_lists<const COUNT: usize>(
    message: list_list::Reader<data_list::Owned>,
) -> Result<[Vec<OsString>; COUNT]> {
    let mut lists = [const { Vec::new() }; COUNT];
    for (list, words) in lists.iter_mut().zip(message.iter()) {
        *list = read_words(words?)?;
    }
    Ok(lists)
}
