//! Container images, built by buildah. It needs no daemon and no registry.

use std::{
    fs,
    path::{Path, PathBuf},
    process::Command,
};

use tempfile::TempDir;

use super::{repository, run};

/// An image in a store of its own.
pub struct Image {
    folder: TempDir,
}

impl Image {
    /// What each image is called in its store.
    pub const NAME: &str = "built";

    /// The Dockerfile's last stage, after a stage `build` that holds the tests' binary in place of compiling one.
    pub fn towline() -> Image {
        let dockerfile = fs::read_to_string(repository("Dockerfile")).unwrap();
        let last_stage = &dockerfile[dockerfile.rfind("\nFROM ").unwrap()..];
        Image::build(&format!("FROM scratch AS build\nCOPY rootfs /rootfs{last_stage}"), |context| {
            let mut rootfs = Command::new(repository("scripts/rootfs.sh"));
            run(rootfs.arg(env!("CARGO_BIN_EXE_towline")).arg(context.join("rootfs")));
        })
    }

    /// `fill` puts the files that the Dockerfile copies into the folder that it is given.
    pub fn build(dockerfile: &str, fill: impl FnOnce(&Path)) -> Image {
        let image = Image { folder: tempfile::tempdir().unwrap() };
        let context = image.folder.path().join("context");
        fs::create_dir(&context).unwrap();
        fs::write(context.join("Dockerfile"), dockerfile).unwrap();
        fill(&context);
        run(image.buildah().args(["build", "--isolation=chroot", "--pull-never", "--tag", Image::NAME, "context"]));
        image
    }

    /// buildah, with this image's store.
    pub fn buildah(&self) -> Command {
        let mut command = Command::new("buildah");
        command.args(["--storage-driver=vfs", "--root"]).arg(self.folder.path().join("store"));
        command.arg("--runroot").arg(self.folder.path().join("run")).current_dir(&self.folder);
        command
    }

    /// Writes it to a file as `docker save` would, under this name and tag.
    pub fn save(&self, name: &str) -> PathBuf {
        run(self.buildah().args(["push", Image::NAME, &format!("docker-archive:image.tar:{name}")]));
        self.folder.path().join("image.tar")
    }
}
