//! The one error type of every kernel.

/// Why a kernel gave no result. A bad star is not an error: it gets a flag and NaN.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// An argument has the wrong shape or lies outside its range.
    #[error("{0}")]
    InvalidInput(String),
    /// Valid input on which the method has no answer, such as a singular system.
    #[error("{0}")]
    Numerical(String),
}

pub type Result<T> = std::result::Result<T, Error>;

/// `Ok` if `condition` holds, and otherwise invalid input with `message`.
pub fn require(condition: bool, message: &str) -> Result<()> {
    if condition {
        Ok(())
    } else {
        Err(Error::InvalidInput(message.to_owned()))
    }
}
