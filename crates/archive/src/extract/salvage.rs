//! Gets the names in lost shards from the catalogue. That is also enough to restore the entries
//! that have no data.

use std::ops::Range;

use tercet_codec::{RecordSummary, SequenceValidator};
use tercet_format::limits::SHARD_LEN;
use tercet_format::{End, Entry, Table};
use tercet_text::escape;

use crate::error::Result;
use crate::notice::NoticeKind;
use crate::read::catalogue::Pages;
use crate::read::record_reader::RecordReader;
use crate::runtime::control::Control;

pub(super) struct Salvager<'a> {
    pages: Pages<'a>,
    /// `u64::MAX` if the end record is lost.
    shard_count: u64,
    control: &'a Control,
    pub has_lost_names: bool,
}

impl<'a> Salvager<'a> {
    pub fn new(reader: &'a RecordReader<'a>, end: Option<End>, control: &'a Control) -> Self {
        let shard_count = end.map_or(u64::MAX, |end| end.catalogue.number);
        Self { pages: Pages::new(reader, end), shard_count, control, has_lost_names: false }
    }

    /// Calls `deliver` with each table that the catalogue has for the records in `numbers`.
    pub fn recover_tables(
        &mut self,
        numbers: Range<u64>,
        validator: &mut SequenceValidator,
        mut deliver: impl FnMut(Table) -> Result<()>,
    ) -> Result<()> {
        let mut rest = numbers.start..numbers.end.min(self.shard_count);
        while !rest.is_empty() && !validator.is_past_shards {
            let known = self.pages.next_in(rest.clone())?;
            let unknown =
                rest.start..known.as_ref().map_or(rest.end, |shard| shard.position.number);
            if !unknown.is_empty() {
                self.warn_of_lost_names(&unknown, validator.last.as_ref());
            }
            let Some(shard) = known else { break };
            validator.check(RecordSummary::of_shard(&shard))?;
            deliver(shard.table)?;
            rest.start = unknown.end + 1;
        }
        Ok(())
    }

    fn warn_of_lost_names(&mut self, shards: &Range<u64>, previous: Option<&Entry>) {
        self.has_lost_names = true;
        let amount = match shards.end {
            u64::MAX => "everything".to_owned(),
            end => {
                format!("up to {} MiB", (end - shards.start).saturating_mul(SHARD_LEN as u64 >> 20))
            }
        };
        let position = match previous {
            Some(entry) => format!("after {}", escape(&entry.path)),
            None => "from the start of the set".to_owned(),
        };
        let message = format!(
            "{amount} {position} cannot be restored. The names of the files in that part are lost too"
        );
        self.control.notice(NoticeKind::Lost, message);
    }
}
