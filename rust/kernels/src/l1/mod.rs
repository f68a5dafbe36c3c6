//! The l1 kernel.
