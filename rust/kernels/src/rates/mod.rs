//! The rates kernel.
