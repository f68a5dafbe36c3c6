//! The search kernel.
