//! Kernel errors as Python's built-in exceptions.

use flash_kernels::Error;
use pyo3::PyErr;
use pyo3::exceptions::{PyArithmeticError, PyValueError};

pub fn to_python(error: Error) -> PyErr {
    match error {
        Error::InvalidInput(message) => PyValueError::new_err(message),
        Error::Numerical(message) => PyArithmeticError::new_err(message),
    }
}
