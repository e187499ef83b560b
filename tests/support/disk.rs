//! A small disk that can really be filled: a tmpfs that only one server sees, and that goes when the server does.

use std::{
    fs,
    os::unix::{
        fs::{MetadataExt, chown},
        process::CommandExt,
    },
    process::Command,
};

use super::{printed, run, server::Server};

/// The tmpfs hides the folder, but the shell is still in the old one and copies from there. The server then runs as a user that
/// is not root, which PostgreSQL demands.
const MOVE_AND_RUN: &str = r#"
folder=$1 && shift && home=$PWD && cd "$folder"
mount -t tmpfs -o "size=$(($(du -sm --apparent-size . | cut -f1) + 48))m,mode=700" tmpfs "$folder"
cp -a --sparse=never . "$folder" && cd "$home"
exec unshare --user --map-user=1 --map-group=1 "$@""#;

pub struct Disk {
    /// The file that takes up the room, by a path that leads into the server's mount namespace.
    ballast: String,
    owner: (u32, u32),
}

impl Disk {
    /// Starts the server again, with this folder of its own on a new disk. It returns once the port is open.
    pub fn under(server: &mut Server, folder: &str) -> Disk {
        let (folder, home) = (server.path(folder), server.folder().to_owned());
        let owner = fs::metadata(&folder).map(|folder| (folder.uid(), folder.gid())).unwrap();
        server.relaunch(|old| {
            let mut command = Command::new("unshare");
            command.uid(owner.0).gid(owner.1).current_dir(home);
            command.args(["--user", "--map-root-user", "--mount", "sh", "-ec", MOVE_AND_RUN, "sh", &folder]);
            command.arg(old.get_program()).args(old.get_args());
            command
        });
        Disk { ballast: format!("/proc/{}/root{folder}/ballast", server.pid().as_raw_nonzero()), owner }
    }

    /// Starts MySQL or MariaDB again, with its binary log alone on a new disk.
    pub fn for_binary_log(server: &mut Server) -> Disk {
        let owner = fs::metadata(server.path("data")).unwrap();
        fs::create_dir(server.path("logs")).unwrap();
        chown(server.path("logs"), Some(owner.uid()), Some(owner.gid())).unwrap();
        server.add_argument(&format!("--log-bin={}", server.path("logs/bin")));
        Disk::under(server, "logs")
    }

    pub fn fill(&self) {
        let to = format!("of={}", self.ballast);
        let output = self.command("dd").args(["if=/dev/zero", &to, "bs=1M", "oflag=append", "conv=notrunc"]).output();
        let said = printed(&output.unwrap());
        assert!(said.contains("No space left"), "{said}");
    }

    pub fn free(&self) {
        run(self.command("rm").arg(&self.ballast));
    }

    /// Only the user that has mounted the disk can write to it.
    fn command(&self, program: &str) -> Command {
        let mut command = Command::new(program);
        command.uid(self.owner.0).gid(self.owner.1).env("LC_ALL", "C");
        command
    }
}
