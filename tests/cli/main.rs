//! The command, its reports and its place in builds, tried as users would.
#![cfg(feature = "llvm")]

mod builds;
mod cache;
mod command;
mod configuration;
mod findings;
mod plugin;
mod reports;
mod review;
mod sandbox;
