//! Child processes and pipes.

use std::io::{ErrorKind, Read, Write};

use tercet_platform::process;
use tercet_platform::stdio::InterruptibleReader;

#[test]
fn the_shell_gets_the_line_as_it_is() {
    let output = process::shell_command(r#"echo "a  b"&& exit 7"#.as_ref()).output().unwrap();
    let expected = if cfg!(windows) { "\"a  b\"\r\n" } else { "a  b\n" };
    assert_eq!(String::from_utf8_lossy(&output.stdout), expected);
    assert_eq!(output.status.code(), Some(7));
}

#[test]
fn a_running_process_has_not_ended() {
    assert!(!process::has_ended(std::process::id()));
    assert!(process::has_ended(0x7fff_fff0));
}

#[test]
fn a_silent_pipe_is_interrupted_and_loses_nothing() {
    let (reader, mut writer) = std::io::pipe().unwrap();
    #[cfg(unix)]
    let reader = std::os::fd::OwnedFd::from(reader);
    #[cfg(windows)]
    let reader = std::os::windows::io::OwnedHandle::from(reader);
    let mut reader = InterruptibleReader::new(reader.into());
    assert_eq!(reader.read(&mut [0; 8]).unwrap_err().kind(), ErrorKind::Interrupted);

    writer.write_all(b"a\r\n\x1ab").unwrap();
    drop(writer);
    let (mut first, mut rest) = ([0], Vec::new());
    reader.read_exact(&mut first).unwrap();
    reader.read_to_end(&mut rest).unwrap();
    assert_eq!([&first[..], &rest].concat(), b"a\r\n\x1ab");
}
