//! The reader of the restore page. It is this crate as WebAssembly, so it finds, mends and checks
//! with the same code as every other command:
//!
//! ```text
//! chosen folders -> archives -> listing -> restore -> the page saves
//!                                             |  orders, plain bytes
//!                                          helpers
//! ```
//!
//! Each worker of the page has one instance. `crates/rescue/page/reader/types.js` has the replies.

use std::cell::RefCell;
use std::rc::Rc;

use serde::{Deserialize, Serialize};
use serde_json::json;
use tercet_platform::host;

use crate::diagnostics::error::{Error, ErrorKind, Result};
use crate::page::folders::{ChosenFile, Folders};
use crate::page::helper::Helper;
use crate::page::listing::{Listing, System};
use crate::page::restore::Restore;
use crate::records::helpers::Order;

mod archives;
mod folders;
mod helper;
mod listing;
mod restore;

#[derive(Deserialize)]
#[serde(rename_all = "camelCase", rename_all_fields = "camelCase")]
enum Request {
    Add {
        name: String,
        files: Vec<ChosenFile>,
    },
    Describe {},
    Open {
        key: String,
        passphrase: Option<String>,
        at: Option<u32>,
        system: System,
    },
    Begin {
        selection: Option<Vec<u32>>,
    },
    /// If a record is awaited, this tells whether the request's bytes are that record's.
    Step {
        has_record: bool,
    },
    Cancel {},
    Join(Order),
    Expand {},
}

#[derive(Default)]
struct Session {
    folders: Folders,
    listing: Option<Rc<Listing>>,
    restore: Option<Restore>,
    helper: Helper,
}

thread_local! {
    static SESSION: RefCell<Session> = RefCell::default();
}

host::serve_with!(serve);

fn serve() {
    let [request, bytes] = host::request();
    let request = serde_json::from_slice(&request).map_err(Error::internal);
    if let Err(error) = request.and_then(|it| SESSION.with_borrow_mut(|s| s.serve(it, bytes))) {
        reply(&json!({ "error": Failure::of(&error) }), &[]);
    }
}

fn reply(value: &impl Serialize, bytes: &[u8]) {
    host::reply(&serde_json::to_vec(value).unwrap_or_default(), bytes);
}

impl Session {
    fn serve(&mut self, request: Request, bytes: Vec<u8>) -> Result<()> {
        let unexpected = || Error::internal("a request came out of turn");
        match request {
            Request::Add { name, files } => {
                self.helper = Helper::default();
                reply(&self.folders.add(name, files)?, &[]);
            }
            Request::Describe {} => reply(&archives::describe(&self.folders), &[]),
            Request::Open { key, passphrase, at, system } => {
                let archive = archives::open(&self.folders, &key, passphrase.as_deref(), at)?;
                let (listing, shown) = Listing::of(archive, system)?;
                self.listing = Some(Rc::new(listing));
                reply(&shown, &[]);
            }
            Request::Begin { selection } => {
                let listing = self.listing.clone().ok_or_else(unexpected)?;
                self.restore = Some(Restore::begin(listing, selection));
                reply(&json!({}), &[]);
            }
            Request::Step { has_record } => {
                self.restore.as_mut().ok_or_else(unexpected)?.step(has_record.then_some(bytes));
            }
            Request::Cancel {} => {
                self.restore = None;
                reply(&json!({}), &[]);
            }
            Request::Join(order) => self.helper.join(&self.folders, &order)?,
            Request::Expand {} => self.helper.expand(bytes)?,
        }
        Ok(())
    }
}

#[derive(Serialize)]
struct Failure {
    kind: &'static str,
    detail: String,
}

impl Failure {
    fn of(error: &Error) -> Self {
        let kind = match error.kind() {
            ErrorKind::Passphrase => "passphrase",
            ErrorKind::DataLost | ErrorKind::TooFewPieces => "lost",
            ErrorKind::Invalid => "invalid",
            ErrorKind::NewerFormat => "newer",
            _ => "other",
        };
        Self { kind, detail: error.to_string() }
    }
}
