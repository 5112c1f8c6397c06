//! Choosing vector instructions at run time.

/// Runs `work` compiled for the widest vectors that this processor has, so that a portable build is
/// still fast. The result is the same on every processor.
///
/// Only what is inlined into `work` gains, so mark it, and what it calls, `#[inline(always)]`.
///
/// ```
/// let values = [3, 1, 2];
/// let least = taxiway_sdk::widest(
///     #[inline(always)]
///     || values.iter().fold(i32::MAX, |least, &value| least.min(value)),
/// );
/// assert_eq!(least, 1);
/// ```
#[allow(unsafe_code)]
#[inline]
pub fn widest<T>(work: impl FnOnce() -> T) -> T {
    // Returns from `widest` if the processor has all these features. `work` is inlined into a
    // function that enables them, and so is compiled once more for each use of this macro.
    macro_rules! try_with {
        ($($feature:tt),*) => {
            #[cfg(target_arch = "x86_64")]
            if $(std::arch::is_x86_feature_detected!($feature))&&* {
                $(#[target_feature(enable = $feature)])*
                fn with_features<T>(work: impl FnOnce() -> T) -> T {
                    work()
                }
                // SAFETY: the processor has these features, as was just checked.
                return unsafe { with_features(work) };
            }
        };
    }

    // VBMI2 leaves out the first processors with AVX-512, which slow their clock to use it.
    try_with!(
        "avx512f",
        "avx512bw",
        "avx512dq",
        "avx512vl",
        "avx512vbmi2",
        "bmi1",
        "bmi2",
        "popcnt"
    );
    try_with!("avx2", "fma", "bmi1", "bmi2", "popcnt");
    work()
}
