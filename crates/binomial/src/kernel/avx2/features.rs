//! Detects the instructions that the kernel needs, and enables them for a task.

#![allow(unsafe_code)]

use crate::kernel::row_ops::Task;

/// Proof that the processor has the features below: only [`detect`](Self::detect) makes one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::kernel) struct Avx2(());

impl Avx2 {
    pub fn detect() -> Option<Self> {
        let supported = is_x86_feature_detected!("avx2")
            && is_x86_feature_detected!("bmi1")
            && is_x86_feature_detected!("bmi2")
            && is_x86_feature_detected!("lzcnt")
            && is_x86_feature_detected!("movbe")
            && is_x86_feature_detected!("popcnt");
        supported.then_some(Self(()))
    }

    pub fn run<T: Task>(self, task: T) -> T::Output {
        #[target_feature(enable = "avx2,bmi1,bmi2,lzcnt,movbe,popcnt")]
        fn with_features<T: Task>(ops: Avx2, task: T) -> T::Output {
            task.run(ops)
        }
        // SAFETY: `self` proves that `detect` found each of these features.
        unsafe { with_features(self, task) }
    }
}
