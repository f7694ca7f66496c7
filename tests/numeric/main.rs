//! Tests of the numeric library, through its public interface.

mod laws;
mod papers;
mod programs;
mod scenarios;
