//! The seeder, in the simulator and as a process. Every peer and tracker is the tests' own.

mod changes;
mod choking;
mod client;
mod command;
mod crowd;
mod maker;
mod misbehaviour;
mod mock_tracker;
mod process;
mod protocol;
mod real_clients;
mod simulated;
mod torrents;
mod trackers;
