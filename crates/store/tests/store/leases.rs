//! Locks in a bucket, whose holders die, lose touch or race.

#[cfg(target_os = "linux")]
use std::process::Command;
use std::sync::Barrier;
use std::thread;
use std::time::Duration;

use tercet_store::{ErrorKind, Lock, Result};

use crate::proxy::Fault;
use crate::server::Prefix;
use crate::site::{Site, failure};

fn lock(site: &Site) -> Result<Box<dyn Lock>> {
    site.place.lock("lock".as_ref())
}

#[test]
#[ignore = "needs .ci/with-servers"]
fn one_of_many_rivals_wins() {
    let (prefix, start) = (Prefix::fresh(), Barrier::new(8));
    let race = || {
        let site = prefix.site();
        start.wait();
        lock(&site)
    };
    let results =
        thread::scope(|scope| [(); 8].map(|()| scope.spawn(race)).map(|t| t.join().unwrap()));
    let losses: Vec<_> = results.iter().filter_map(|result| result.as_ref().err()).collect();
    assert_eq!(losses.iter().map(|error| error.kind()).collect::<Vec<_>>(), [ErrorKind::Busy; 7]);
}

#[test]
#[ignore = "needs .ci/with-servers"]
fn a_lease_lasts_while_it_is_renewed_and_then_runs_out() {
    let prefix = Prefix::fresh();
    let ((proxy, holder), rival) = (prefix.behind_proxy("4"), prefix.site());
    let held = lock(&holder).unwrap();
    // Six renewals span a term.
    while proxy.requests().iter().filter(|request| request.method == "PUT").count() < 9 {
        assert_eq!(failure(lock(&rival)).kind(), ErrorKind::Busy);
        thread::sleep(Duration::from_millis(200));
    }

    proxy.always(Fault::Unavailable);
    let mut tries = (0..1000).inspect(|_| thread::sleep(Duration::from_millis(200)));
    let taken = tries.find_map(|_| lock(&rival).ok()).expect("the lease runs out");
    proxy.always(Fault::None);
    assert_eq!(failure(held.confirm()).kind(), ErrorKind::Busy);
    drop(held);
    taken.confirm().unwrap();
}

#[test]
#[cfg(target_os = "linux")]
#[ignore = "needs .ci/with-servers"]
fn the_lease_of_a_dead_process_on_this_machine_is_taken_at_once() {
    const HANDED_OVER: &str = "TERCET_TEST_LEASE_PREFIX";
    if let Ok(name) = std::env::var(HANDED_OVER) {
        // This is the child, which ends without releasing.
        return std::mem::forget(lock(&Prefix { name, ..Prefix::fresh() }.site()).unwrap());
    }
    let prefix = Prefix::fresh();
    let mut child = Command::new(std::env::current_exe().unwrap());
    child.args(["--ignored", "the_lease_of_a_dead_process"]).env(HANDED_OVER, &prefix.name);
    assert!(child.output().unwrap().status.success());
    let site = prefix.site();
    assert_eq!(site.names(), ["lock"]);
    lock(&site).unwrap().confirm().unwrap();
}

#[test]
#[ignore = "needs .ci/with-servers"]
fn a_server_without_conditional_writes_still_locks() {
    let (proxy, site) = Prefix::fresh().behind_proxy("30");
    proxy.set_rule(|request| {
        match request.header("if-none-match").or(request.header("if-match")) {
            Some(_) => Fault::Answer(501, &[], "<Code>NotImplemented</Code>".into()),
            None => Fault::None,
        }
    });
    let held = lock(&site).unwrap();
    assert_eq!(failure(lock(&site)).kind(), ErrorKind::Busy);
    held.confirm().unwrap();
}
