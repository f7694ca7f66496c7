//! The command, its reports and its place in builds, tried as users would.
#![cfg(feature = "llvm")]

mod builds;
mod command;
mod configuration;
mod reports;
mod review;
mod sandbox;
