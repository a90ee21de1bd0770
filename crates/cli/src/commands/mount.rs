//! `tercet mount`.

use std::path::PathBuf;

use clap::Args;
use tercet_archive::{Archive, SetTree};
use tercet_text::show;

use crate::all::{AllArgs, Sweep};
use crate::args::{SourceArgs, ViewArgs};
use crate::context::Context;
use crate::open;
use crate::outcome::{Failure, Outcome, Status};

const EXAMPLES: &str = "\
Examples:
  # Any two of the three places show everything
  mkdir view && tercet mount drive1 drive3 view

The command runs until you press Ctrl-C or unmount the folder. The files are read-only, and no other
user can see them. Reading a part that is lost gives an input/output error.";

#[derive(Args)]
#[command(after_help = EXAMPLES, override_usage = "tercet mount [OPTIONS] <SOURCE>... <MOUNTPOINT>")]
#[command(mut_arg("sources", |it| it.help("Where the pieces are: folders, URLs or files. Then an empty folder to show the files in")))]
pub struct MountArgs {
    #[command(flatten)]
    pub view: ViewArgs,
    #[command(flatten)]
    pub all: AllArgs,
    #[command(flatten)]
    pub source: SourceArgs,
    /// The last of the sources, as typed. clap could not take an option between it and the others.
    #[arg(skip)]
    pub mount_point: PathBuf,
}

impl MountArgs {
    pub fn take_mount_point(&mut self) {
        self.mount_point = self.source.sources.pop_unless_alone().unwrap_or_default().into();
    }
}

pub fn run(args: &MountArgs, context: &Context) -> Outcome {
    if args.mount_point.as_os_str().is_empty() {
        return Err(Failure::usage("after the sources, give an empty folder to show the files in"));
    } else if !tercet_platform::mount::IS_SUPPORTED {
        return Err(Failure::Failed(
            "this build cannot mount: that needs Linux and the mount feature\nhint: use \
             list to see the files, and unpack --only to get some"
                .into(),
        ));
    }
    if args.all.is_given {
        return mount_all(args, context);
    }
    let set = open::open_archive(&args.source, args.view.at.unwrap_or_default(), context)?;
    let name = match &set {
        Archive::Set(set) => format!("Set {}", show(set.description().name)),
        Archive::Series(series) => format!("The series {}", show(series.name())),
    };
    context.cancel_on_signals()?;
    set.into_tree()?.mount(&args.mount_point, || {
        let folder = show(&args.mount_point);
        context.summarise(&format!("{name} is mounted at {folder}. Press Ctrl-C to unmount.\n"));
    })?;
    Ok(Status::Done)
}

/// A set that cannot be opened is left out.
fn mount_all(args: &MountArgs, context: &Context) -> Outcome {
    let mut folders = Vec::new();
    let status = Sweep::new(&args.source, false).run(context, |context| {
        let tree = open::open_unlocked(&args.source, context)?.into_tree()?;
        let Some(set) = context.member() else { return Ok(Status::Failed) };
        context.set_result([format!("in the folder {}", show(&set.folder))]);
        folders.push((set.folder.clone(), tree));
        Ok(Status::Done)
    })?;
    if folders.is_empty() {
        return Ok(status);
    }
    context.cancel_on_signals()?;
    SetTree::mount_all(folders, &args.mount_point, || {
        let folder = show(&args.mount_point);
        context.summarise(&format!("The sets are mounted at {folder}. Press Ctrl-C to unmount.\n"));
    })?;
    Ok(status)
}
