//! Records that other workers of the restore page decode. They share no memory with this one, so
//! orders and plain bytes go through the page.
//!
//! A helper only spares work. Where it fails, for whatever reason, the record is read here.

use std::cell::RefCell;
use std::collections::HashMap;

use serde::{Deserialize, Serialize};
use tercet_format::{Position, SetId};

use crate::payload::cipher::Cipher;
use crate::records::set::Set;

#[derive(Serialize, Deserialize)]
pub(crate) struct Order {
    pub ticket: u32,
    pub set: String,
    pub position: Position,
    /// `None` if the set is not encrypted.
    pub key: Option<[u8; 32]>,
}

#[derive(Default)]
pub(crate) struct Exchange {
    /// Those that the page has not yet taken.
    pub orders: Vec<Order>,
    /// The order that the reader cannot go on without.
    pub awaited: Option<u32>,
    pending: HashMap<u32, (SetId, Position)>,
    delivered: HashMap<(SetId, Position), Vec<u8>>,
    tickets: u32,
}

thread_local! {
    pub(crate) static EXCHANGE: RefCell<Exchange> = RefCell::default();
}

impl Exchange {
    /// Returns its ticket, or `None` if the record is on order already, or cannot be.
    pub fn order(&mut self, set: &Set, position: Position) -> Option<u32> {
        let (record, ticket) = ((set.inventory.layout.id, position), self.tickets);
        if self.pending.values().any(|it| *it == record) {
            return None;
        }
        let key = match &set.decoder().ok()?.cipher {
            Cipher::Plain => None,
            Cipher::Aes(key) => Some(key.bytes),
        };
        self.orders.push(Order { ticket, set: record.0.to_string(), position, key });
        self.pending.insert(ticket, record);
        self.tickets += 1;
        Some(ticket)
    }

    pub fn pending_count(&self) -> usize {
        self.pending.len()
    }

    /// Answers the order that is awaited. The tag of `plain` has been checked.
    pub fn deliver(&mut self, plain: Option<Vec<u8>>) {
        let record = self.awaited.take().and_then(|ticket| self.pending.remove(&ticket));
        self.delivered.extend(record.zip(plain));
    }

    pub fn drop_delivered(&mut self) {
        self.delivered.clear();
    }
}

pub(super) fn take(set: SetId, position: Position) -> Option<Vec<u8>> {
    EXCHANGE.with_borrow_mut(|exchange| exchange.delivered.remove(&(set, position)))
}
