//! Which implementation runs, and the choice between them at run time.

use std::ffi::OsStr;
use std::fmt;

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
pub struct Kernel(pub(crate) Path);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Path {
    Reference,
    Portable,
}

impl Kernel {
    /// The kernels that this processor can run, slowest first.
    pub fn available() -> Vec<Self> {
        let paths = [Some(Path::Reference), Some(Path::Portable)];
        paths.into_iter().flatten().map(Self).collect()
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
        }
    }
}

impl fmt::Display for Kernel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}
