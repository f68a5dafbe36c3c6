//! `cargo bench`: one group of benchmarks for each kernel.

mod epsf;
mod l1;
mod lensing;
mod photometry;
mod rates;
mod search;
mod sed;

criterion::criterion_group!(
    kernels,
    epsf::benches,
    l1::benches,
    lensing::benches,
    photometry::benches,
    rates::benches,
    search::benches,
    sed::benches,
);
criterion::criterion_main!(kernels);
