//! The lensing kernel.
