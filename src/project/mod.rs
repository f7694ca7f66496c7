//! A user's project: how it is built, which programs it holds, and what it wants to hear about.

mod api;
mod baseline;
mod cache;
mod capture;
mod command_line;
mod compiler;
mod configuration;
mod database;
mod files;
mod flags;
mod ignore;
mod journal;
mod linking;
mod merge;
mod plugin;
mod toolchain;

pub use api::Api;
pub use baseline::Baseline;
pub use cache::CacheDirectory;
pub use capture::{RECORD_ARGUMENT, capture, record};
pub use compiler::{HEADER, header_flags};
pub use configuration::Configuration;
pub use database::compile_database;
pub use files::{checkout_root, resolve};
pub use ignore::apply_ignore_comments;
pub use linking::{Build, Target};
pub use merge::{merge, resolve_paths};
pub use plugin::{PASS_ARGUMENT, plugin};
