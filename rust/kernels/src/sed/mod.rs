//! The sed kernel.
