//! The epsf kernel.
