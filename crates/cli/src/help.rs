//! What follows the options in each command's help. The tests run every example.

pub const TOP: &str = "\
Examples:
  tercet pack photos -o set
  tercet unpack set/photos.manifest -o restored

Exit status:
  0  done, and every byte asked for is right
  1  failed, or data is lost
  2  wrong usage
  3  needs attention: an input was unreadable or changed, or a set is damaged but restorable";

pub const PACK: &str = "\
Examples:
  # Core, flag and P-flag in one folder
  tercet pack photos -o set
  # Four media, of which any three restore the data and no two can read it
  tercet pack photos --need 3 -o drive1 -o drive2 -o drive3 -o drive4
  # A stream, with a passphrase as well
  tercet pack - --name notes --passphrase-file pass.txt -o set < notes.txt

Exit status 3 means that the set was written, and an input was unreadable or changed.";

pub const UNPACK: &str = "\
Examples:
  # Follow a manifest to all the pieces
  tercet unpack drive1/photos.manifest -o restored
  # Name the places yourself, and take only some files
  tercet unpack drive1 drive3 drive4 --only '*.jpg' -o some
  # Write a stream to standard output
  tercet unpack set --name notes --passphrase-file pass.txt -o -

What is left of a file that cannot be mended is written as NAME.partial, with exit status 1.";

pub const LIST: &str = "\
Examples:
  tercet list --long drive1/photos.manifest
  tercet list --json drive1 drive2 drive3";

pub const INFO: &str = "\
Examples:
  # One medium is enough to tell what it is, and where the rest was put
  tercet info drive2";

pub const VERIFY: &str = "\
Examples:
  tercet verify drive1/photos.manifest
  # One medium alone
  tercet verify --partial drive3

Exit status: 0 sound, 3 damaged but restorable, 1 not restorable. With --partial: 0 sound, 1 not.";

pub const REPAIR: &str = "\
Examples:
  # Mend rot in place
  tercet repair drive1 drive2 drive3 drive4
  # Rebuild the piece of a lost drive
  tercet repair drive1 drive3 drive4 -o new-drive

It needs no passphrase, and writes only to the places that you name.";

pub const TABLE: &str = "\
Examples:
  tercet table --scheme binomial --width 3
  tercet table --scheme mv2 --width 32 --json";

pub const ANALYZE: &str = "\
Examples:
  tercet analyze notes.txt
  tercet analyze notes.txt --width 12 --flag-form unary";

pub const COMPLETIONS: &str = "\
Examples:
  tercet completions bash > tercet.bash";

pub const MAN: &str = "\
Examples:
  tercet man > tercet.1";
