//! Runs the binary of a given system in a sandbox.

use crate::support::{Ran, Sandbox, TERCET};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum System {
    Native,
    Windows,
    Aarch64,
}

impl System {
    /// The path of a program that takes `tercet`'s arguments.
    pub fn launcher(self) -> String {
        let folder = std::env::var("TERCET_LAUNCHERS").expect("run this through .ci/cross");
        match self {
            Self::Native => TERCET.into(),
            Self::Windows => format!("{folder}/windows/tercet"),
            Self::Aarch64 => format!("{folder}/aarch64/tercet"),
        }
    }

    /// `args` are as in a shell.
    pub fn run(self, sandbox: &Sandbox, args: &str) -> Ran {
        sandbox.shell(&format!("'{}' {args}", self.launcher()))
    }

    #[track_caller]
    pub fn ok(self, sandbox: &Sandbox, args: &str) -> Ran {
        self.run(sandbox, args).exits(0)
    }
}
