//! Which implementation runs, and the choice between them at run time.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
mod lanes;
mod portable;

use std::ffi::OsStr;
use std::fmt;

pub(crate) use lanes::{Job, Lanes, Marks, ROW, RowBytes};

use crate::error::Invalid;

pub(crate) const KERNEL_VARIABLE: &str = "TERCET_KERNEL";
const KERNEL_NAMES: [&str; 4] = ["reference", "portable", "avx2", "avx512"];

/// An implementation that this processor can run, displayed as `reference`, `portable`, `avx2` or
/// `avx512`. All of them make the same bytes.
///
/// The vector kernels serve the `exact` scheme. For the other schemes `reference` computes every
/// word and the rest use tables where the width allows.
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
pub struct Kernel(Path);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Path {
    Reference,
    Portable,
    #[cfg(target_arch = "x86_64")]
    Avx2(avx2::Avx2),
    #[cfg(target_arch = "x86_64")]
    Avx512(avx512::Avx512),
}

impl Kernel {
    /// The kernels that this processor can run, slowest first.
    pub fn available() -> Vec<Self> {
        let paths = [
            Some(Path::Reference),
            Some(Path::Portable),
            #[cfg(target_arch = "x86_64")]
            avx2::Avx2::detect().map(Path::Avx2),
            #[cfg(target_arch = "x86_64")]
            avx512::Avx512::detect().map(Path::Avx512),
        ];
        paths.into_iter().flatten().map(Self).collect()
    }

    pub(crate) fn is_reference(self) -> bool {
        self.0 == Path::Reference
    }

    pub(crate) fn run<J: Job>(self, job: J) -> J::Output {
        match self.0 {
            Path::Reference => job.run_reference(),
            Path::Portable => job.run(portable::Portable),
            #[cfg(target_arch = "x86_64")]
            Path::Avx2(lanes) => lanes.run(job),
            #[cfg(target_arch = "x86_64")]
            Path::Avx512(lanes) => lanes.run(job),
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
            Path::Reference => "reference",
            Path::Portable => "portable",
            #[cfg(target_arch = "x86_64")]
            Path::Avx2(_) => "avx2",
            #[cfg(target_arch = "x86_64")]
            Path::Avx512(_) => "avx512",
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

    const PLAIN: [Kernel; 2] = [Kernel(Path::Reference), Kernel(Path::Portable)];

    fn choose(name: &str) -> Result<Kernel, String> {
        Kernel::choose(name.as_ref(), &PLAIN).map_err(|error| error.to_string())
    }

    #[test]
    fn the_fastest_kernel_is_the_default() {
        assert_eq!(choose(""), Ok(Kernel(Path::Portable)));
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
        assert!(choose("avx2").unwrap_err().ends_with("runs only reference, portable"));
        assert!(choose("sse").unwrap_err().starts_with("TERCET_KERNEL is \"sse\""));
    }
}
