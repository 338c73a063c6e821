//! The kernels' tests, for `run` to build for another processor.

#[path = "../suite/projectors.rs"]
mod projectors;
#[path = "../suite/reference.rs"]
mod reference;
#[allow(dead_code, reason = "the rest of the suite uses it")]
#[path = "../suite/support.rs"]
mod support;
#[path = "../suite/wiener.rs"]
mod wiener;

#[test]
#[cfg(target_arch = "aarch64")]
fn neon_is_among_the_instruction_sets_tested() {
    use raysum::num::Isa;
    assert_eq!(support::every_isa().map(|executor| executor.isa()).collect::<Vec<_>>(), [Isa::Scalar, Isa::Neon]);
}
