//! Turns `SIGBUS` in a mapping into an error.
//!
//! The kernel can write a page out at any moment. The next store to it then asks the file system
//! again, and if that fails, a signal is the only report.

use std::cell::Cell;
use std::ffi::c_void;
use std::io;
use std::ops::Range;
use std::ptr::{null, null_mut};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering, compiler_fence};

/// Memory that this thread is filling. Filling it may involve filling more.
struct Watch {
    addresses: Range<usize>,
    has_failed: AtomicBool,
    outer: *const Watch,
}

thread_local! {
    /// Constant and without a destructor, so a signal handler may read it.
    static INNERMOST: Cell<*const Watch> = const { Cell::new(null()) };
}

impl Drop for Watch {
    fn drop(&mut self) {
        INNERMOST.set(self.outer);
    }
}

struct Installed {
    previous: libc::sigaction,
    page_len: usize,
}

static INSTALLED: OnceLock<Installed> = OnceLock::new();

pub fn catch_bus_errors(mapped: &mut [u8], fill: &mut dyn FnMut(&mut [u8])) -> io::Result<()> {
    INSTALLED.get_or_init(install);
    let Range { start, end } = mapped.as_ptr_range();
    let watch = Watch {
        addresses: start.addr()..end.addr(),
        has_failed: false.into(),
        outer: INNERMOST.get(),
    };
    INNERMOST.set(&raw const watch);
    compiler_fence(Ordering::SeqCst);
    fill(mapped);
    compiler_fence(Ordering::SeqCst);
    if watch.has_failed.load(Ordering::Relaxed) {
        Err(rustix::io::Errno::IO.into())
    } else {
        Ok(())
    }
}

#[expect(unsafe_code)]
fn install() -> Installed {
    // SAFETY: zeros are a valid `sigaction`, and the handler has the signature that the flag asks for.
    unsafe {
        let [mut action, mut previous]: [libc::sigaction; 2] = std::mem::zeroed();
        action.sa_sigaction = (on_bus_error as *const ()).addr();
        action.sa_flags = libc::SA_SIGINFO | libc::SA_ONSTACK;
        libc::sigaction(libc::SIGBUS, &action, &mut previous);
        Installed { previous, page_len: libc::sysconf(libc::_SC_PAGESIZE) as usize }
    }
}

/// Puts plain memory in the place of the failed page, so that the store goes through.
#[expect(unsafe_code)]
extern "C" fn on_bus_error(signal: i32, info: *mut libc::siginfo_t, context: *mut c_void) {
    let Some(Installed { previous, page_len }) = INSTALLED.get() else { return };
    // SAFETY: the kernel passes a valid `info`, and each watch is on this thread's stack while it is
    // linked. Only a page that cannot be accessed any more is replaced. A previous handler is called
    // as its flags say. These are plain system calls, which a signal handler may make.
    unsafe {
        let address = (*info).si_addr();
        let mut watches = std::iter::successors(INNERMOST.get().as_ref(), |it| it.outer.as_ref());
        if let Some(watch) = watches.find(|watch| watch.addresses.contains(&address.addr())) {
            watch.has_failed.store(true, Ordering::Relaxed);
            let page = address.map_addr(|address| address - address % page_len);
            let flags = libc::MAP_FIXED | libc::MAP_PRIVATE | libc::MAP_ANON;
            if libc::mmap(page, *page_len, libc::PROT_READ | libc::PROT_WRITE, flags, -1, 0) == page
            {
                return;
            }
        }
        if previous.sa_flags & libc::SA_SIGINFO != 0 {
            type Handler = extern "C" fn(i32, *mut libc::siginfo_t, *mut c_void);
            std::mem::transmute::<usize, Handler>(previous.sa_sigaction)(signal, info, context);
        } else {
            // The access is repeated, and then meets the old action.
            libc::sigaction(signal, previous, null_mut());
        }
    }
}
