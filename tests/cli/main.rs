//! The command, its reports and its place in builds, tried as users would.
#![cfg(feature = "llvm")]

mod advice;
mod api;
mod builds;
mod cache;
mod command;
mod configuration;
mod findings;
mod firmware;
mod flags;
mod package;
mod paths;
mod plugin;
mod released;
mod reports;
mod reproducers;
mod review;
mod root_causes;
mod sandbox;
