//! Fresh places on the test sshd and, through rclone, on the test WebDAV server.

use tercet_store::{Environment, Settings};

use crate::relay::Relay;
use crate::site::Site;

pub type Variables<'a> = &'a [(&'a str, &'a str)];

pub fn setting(name: &str) -> String {
    let name = format!("TERCET_TEST_{name}");
    std::env::var(&name).unwrap_or_else(|_| panic!("{name} is unset; use .ci/with-servers"))
}

/// Nothing of the user's but `PATH` is passed on.
pub fn environment(variables: Variables) -> Environment {
    let path = std::env::var("PATH").unwrap();
    [("PATH", path.as_str())].iter().chain(variables).copied().collect()
}

pub fn on_sshd() -> Site {
    sshd_site(setting("SSH_PORT").parse().unwrap(), &[])
}

pub fn on_webdav() -> Site {
    webdav_site(setting("WEBDAV_PORT").parse().unwrap(), &[])
}

pub fn relayed_sshd(variables: Variables) -> (Relay, Site) {
    let relay = Relay::start(setting("SSH_PORT").parse().unwrap());
    let site = sshd_site(relay.port, variables);
    (relay, site)
}

pub fn relayed_webdav(variables: Variables) -> (Relay, Site) {
    let relay = Relay::start(setting("WEBDAV_PORT").parse().unwrap());
    let site = webdav_site(relay.port, variables);
    (relay, site)
}

fn sshd_site(port: u16, variables: Variables) -> Site {
    let folder = tempfile::tempdir().unwrap();
    let ssh = format!("ssh -F '{}'", setting("SSH_CONFIG"));
    let environment = environment(&[&[("TERCET_SSH_COMMAND", ssh.as_str())], variables].concat());
    let address = format!("sftp://127.0.0.1:{port}{}", folder.path().display());
    Site { folder: Some(folder), ..Site::new(&address, environment, Settings::default()) }
}

fn webdav_site(port: u16, variables: Variables) -> Site {
    let folder = tempfile::tempdir_in(setting("WEBDAV_FOLDER")).unwrap();
    let url = format!("http://127.0.0.1:{port}");
    let remote = [
        ("RCLONE_CONFIG", "/dev/null"),
        ("RCLONE_CONFIG_DAV_TYPE", "webdav"),
        ("RCLONE_CONFIG_DAV_URL", &url),
        // rclone waits 10 ms between requests by default.
        ("RCLONE_CONFIG_DAV_PACER_MIN_SLEEP", "0.1ms"),
    ];
    let address = format!("rclone:dav:{}", folder.path().file_name().unwrap().display());
    let site =
        Site::new(&address, environment(&[&remote, variables].concat()), Settings::default());
    Site { folder: Some(folder), ..site }
}
