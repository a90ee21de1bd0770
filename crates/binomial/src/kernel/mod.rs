//! The operations that differ between processors, and the choice among them at run time.

use std::ffi::OsStr;
use std::fmt;

use crate::error::{Invalid, KERNEL_VARIABLE};
#[cfg(target_arch = "x86_64")]
use crate::kernel::avx2::Avx2;
#[cfg(target_arch = "x86_64")]
use crate::kernel::avx512::Avx512;
#[cfg(all(target_arch = "aarch64", target_endian = "little"))]
use crate::kernel::neon::Neon;
#[cfg(not(all(target_arch = "wasm32", target_feature = "simd128")))]
use crate::kernel::portable::Portable;
use crate::kernel::row_ops::Task;

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
#[cfg(all(target_arch = "aarch64", target_endian = "little"))]
mod neon;
mod portable;
pub(crate) mod row_ops;
#[cfg(any(target_arch = "x86_64", all(target_arch = "aarch64", target_endian = "little")))]
mod shuffles;
#[cfg(all(target_arch = "wasm32", target_feature = "simd128"))]
mod simd128;

const KERNEL_NAMES: [&str; 5] = ["reference", "portable", "avx2", "avx512", "neon"];

/// An implementation that this processor can run, displayed as `reference`, `portable`, `avx2`,
/// `avx512` or `neon`. All of them write the same bytes.
///
/// `reference` follows the specification step by step and is slow. It exists to check the others.
///
/// ```
/// use tercet_binomial::{Codec, FlagForm, Kernel, Scheme};
///
/// let slowest = Kernel::available()[0];
/// let codec = Codec::new(Scheme::Exact, 8, FlagForm::Binary, 1)?.with_kernel(slowest);
/// assert_eq!(codec.kernel().to_string(), "reference");
/// # Ok::<(), tercet_binomial::SchemeError>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Kernel(Backend);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Backend {
    Reference,
    Portable,
    #[cfg(target_arch = "x86_64")]
    Avx2(Avx2),
    #[cfg(target_arch = "x86_64")]
    Avx512(Avx512),
    #[cfg(all(target_arch = "aarch64", target_endian = "little"))]
    Neon(Neon),
}

impl Kernel {
    /// The kernels that this processor can run, slowest first.
    pub fn available() -> Vec<Self> {
        let backends = [
            Some(Backend::Reference),
            Some(Backend::Portable),
            #[cfg(target_arch = "x86_64")]
            Avx2::detect().map(Backend::Avx2),
            #[cfg(target_arch = "x86_64")]
            Avx512::detect().map(Backend::Avx512),
            #[cfg(all(target_arch = "aarch64", target_endian = "little"))]
            Neon::detect().map(Backend::Neon),
        ];
        backends.into_iter().flatten().map(Self).collect()
    }

    pub(crate) fn fastest() -> Self {
        Self::available().pop().unwrap_or(Self(Backend::Portable))
    }

    pub(crate) fn is_reference(self) -> bool {
        self.0 == Backend::Reference
    }

    /// Runs `task` with this kernel's instructions. For the reference, callers have their own code.
    pub(crate) fn run<T: Task>(self, task: T) -> T::Output {
        match self.0 {
            // There it stands in for the portable kernel, as the restore page has room for only one.
            #[cfg(all(target_arch = "wasm32", target_feature = "simd128"))]
            Backend::Reference | Backend::Portable => task.run(simd128::Simd128),
            #[cfg(not(all(target_arch = "wasm32", target_feature = "simd128")))]
            Backend::Reference | Backend::Portable => task.run(Portable),
            #[cfg(target_arch = "x86_64")]
            Backend::Avx2(ops) => ops.run(task),
            #[cfg(target_arch = "x86_64")]
            Backend::Avx512(ops) => ops.run(task),
            #[cfg(all(target_arch = "aarch64", target_endian = "little"))]
            Backend::Neon(ops) => ops.run(task),
        }
    }

    pub(crate) fn from_environment() -> Result<Self, Invalid> {
        let name = std::env::var_os(KERNEL_VARIABLE).unwrap_or_default();
        Self::choose(&name, &Self::available())
    }

    /// The kernel called `name`, or the fastest if `name` is empty.
    fn choose(name: &OsStr, available: &[Self]) -> Result<Self, Invalid> {
        let name = name.to_string_lossy();
        let wanted = |kernel: &&Self| name.is_empty() || kernel.name() == name;
        match available.iter().rfind(wanted) {
            Some(&kernel) => Ok(kernel),
            None if KERNEL_NAMES.contains(&&*name) => {
                let names: Vec<_> = available.iter().map(|kernel| kernel.name()).collect();
                Err(Invalid::KernelSupport { name: name.into(), available: names.join(", ") })
            }
            None => Err(Invalid::KernelName(name.into())),
        }
    }

    fn name(self) -> &'static str {
        match self.0 {
            Backend::Reference => "reference",
            Backend::Portable => "portable",
            #[cfg(target_arch = "x86_64")]
            Backend::Avx2(_) => "avx2",
            #[cfg(target_arch = "x86_64")]
            Backend::Avx512(_) => "avx512",
            #[cfg(all(target_arch = "aarch64", target_endian = "little"))]
            Backend::Neon(_) => "neon",
        }
    }
}

impl fmt::Display for Kernel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const PLAIN: [Kernel; 2] = [Kernel(Backend::Reference), Kernel(Backend::Portable)];

    fn choose(name: &str) -> Result<Kernel, String> {
        Kernel::choose(name.as_ref(), &PLAIN).map_err(|error| error.to_string())
    }

    #[test]
    fn the_fastest_kernel_is_the_default() {
        assert_eq!(choose(""), Ok(Kernel(Backend::Portable)));
    }

    #[test]
    fn every_available_kernel_can_be_named() {
        let available = Kernel::available();
        for &kernel in &available {
            assert_eq!(Kernel::choose(kernel.to_string().as_ref(), &available), Ok(kernel));
        }
    }

    #[test]
    fn a_kernel_that_cannot_run_is_refused() {
        assert!(choose("avx2").unwrap_err().ends_with("supports only reference, portable"));
        assert!(choose("sse").unwrap_err().starts_with("TERCET_KERNEL is \"sse\""));
    }
}
