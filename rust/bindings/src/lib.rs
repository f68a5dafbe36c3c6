//! `flash._core`: thin wrappers that borrow arrays, release the GIL and call a kernel.

use pyo3::prelude::*;

mod epsf;
mod error;
mod l1;
mod lensing;
mod photometry;
mod rates;
mod search;
mod sed;

#[pymodule]
fn _core(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    epsf::register(module)?;
    l1::register(module)?;
    lensing::register(module)?;
    photometry::register(module)?;
    rates::register(module)?;
    search::register(module)?;
    sed::register(module)?;
    Ok(())
}
