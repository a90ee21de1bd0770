//! The pipeline where there are no threads: one job after another.

use crate::diagnostics::error::Result;
use crate::runtime::control::Control;

pub(crate) type FollowUp<'a> = Box<dyn FnOnce() -> Result<()> + Send + 'a>;

pub(crate) struct Pipeline<'a>(&'a Control);

impl<'a> Pipeline<'a> {
    pub fn new(control: &'a Control, _job_memory: u64) -> Result<Self> {
        Ok(Self(control))
    }

    pub fn run<'s, J, R>(
        &self,
        mut next: impl FnMut() -> Result<Option<J>>,
        work: impl Fn(J) -> Result<R>,
        mut on_ordered: impl FnMut(R) -> Result<Option<FollowUp<'s>>>,
    ) -> Result<()> {
        while let Some(job) = next()? {
            self.0.check()?;
            on_ordered(work(job)?)?.map_or(Ok(()), |follow_up| follow_up())?;
        }
        Ok(())
    }
}
