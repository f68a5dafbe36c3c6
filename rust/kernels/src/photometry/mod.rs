//! The photometry kernel.
