//! towline's fuzz targets, with a limit on memory.

use std::alloc::System;

use cap::Cap;
pub use towline::fuzz::*;

/// A parser that reserves whatever length an input claims is aborted here, which the fuzzer reports as a crash.
#[global_allocator]
static ALLOCATOR: Cap<System> = Cap::new(System, 8 << 20);
