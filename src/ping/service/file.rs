//! `file` and `dir`: a local directory is there and can be used. Nothing is written to find that out.

use std::path::{Path, PathBuf};

use rustix::{
    fs::{Access, StatVfs, access, statvfs},
    io::Errno,
};

use crate::{
    api::Reason,
    endpoint::{Host, SpecError},
    net::{Fault, FileRoots, Note, OneAtATime, Phase, Probe},
    ping::{PingResult, Prepared, Protocol, Setup},
};

struct Directory {
    path: PathBuf,
    read_only: bool,
    calls: OneAtATime,
}

pub(super) fn prepare(setup: &mut Setup) -> Prepared {
    let (address, scheme) = (&setup.address, setup.scheme.name);
    let path = address.decoded_path();
    let is_local = address.hosts.iter().all(|host| *host == (Host::Name("localhost".into()), None));
    if !is_local || path.is_empty() || setup.login().is_some() {
        let problem = format!("needs an absolute path and no host or user, as in {scheme}:///data/in");
        return Err(SpecError::invalid("spec.url", problem));
    } else if address.query.is_some() {
        return Err(SpecError::invalid("spec.url", "takes no query; write a ? in the path as %3F"));
    } else if path.contains('\0') {
        return Err(SpecError::invalid("spec.url", "the path holds a NUL character; remove it"));
    }
    setup.show_path(&path);
    let read_only = setup.block(|spec| &spec.service.file).read_only;
    Ok(Box::new(Directory { calls: OneAtATime::for_path(Path::new(&path)), path: path.into(), read_only }))
}

impl Protocol for Directory {
    async fn ping(&self, probe: &Probe<'_>) -> PingResult {
        probe.enter(Phase::Request);
        let (roots, path, read_only) = (probe.network.files.clone(), self.path.clone(), self.read_only);
        let space = self.calls.run(move || inspect(&roots.resolve(&path)?, read_only)).await?;
        let bytes = |blocks: u64| blocks.saturating_mul(space.f_frsize);
        probe.filesystem(bytes(space.f_blocks), bytes(space.f_bavail));
        Ok(Note::new(if read_only { "the directory is readable" } else { "the directory is writable" }))
    }
}

fn inspect(path: &Path, read_only: bool) -> Result<StatVfs, Fault> {
    let unavailable = |problem: &str| Fault::new(Reason::PathUnavailable, problem);
    if !path.metadata().map_err(FileRoots::unavailable)?.is_dir() {
        return Err(unavailable("the path is not a directory"));
    }
    match access(path, Access::EXEC_OK | if read_only { Access::READ_OK } else { Access::WRITE_OK }) {
        Err(Errno::ROFS) => Err(unavailable("the file system is read-only; if that is meant, set file.readOnly")),
        Err(Errno::ACCESS | Errno::PERM) if read_only => Err(unavailable("towline's user may not read the directory")),
        Err(Errno::ACCESS | Errno::PERM) => {
            Err(unavailable("towline's user may not write to the directory; let it, or set file.readOnly"))
        }
        // A network file system may have answered all else from its cache, but asks its server for this.
        other => other.and_then(|()| statvfs(path)).map_err(|errno| FileRoots::unavailable(errno.into())),
    }
}

#[cfg(test)]
mod tests {
    use std::{fs, os::unix::fs::symlink};

    use futures::FutureExt;
    use serde_json::json;

    use super::*;
    use crate::{
        api::{Id, Kind, Spec},
        endpoint::Sources,
        net::{Dns, DnsSettings, Network},
        ping::Target,
    };

    /// As the operator pings, which has roots.
    async fn reason(root: &Path, path: &Path, timeout: &str) -> Reason {
        let network = Network {
            dns: Dns::new(&DnsSettings { servers: Vec::new(), cluster_domain: None }),
            guard: "".parse().unwrap(),
            files: FileRoots::Only(vec![root.to_owned()]),
            known_hosts: None,
            modules: Default::default(),
        };
        let spec = json!({"url": format!("dir://{}", path.display()), "timeout": timeout});
        let (id, spec) = (Id::new(Kind::Connection, "shop", "in"), Spec::read(Kind::Connection, spec).unwrap());
        let target = Target::prepare(&id, &spec, &Sources::default(), &network, None);
        target.unwrap().ping(&network, false).await.reason
    }

    #[tokio::test]
    async fn a_link_out_of_the_roots_is_not_allowed() {
        let (root, outside) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
        let (root, outside) = (root.path(), outside.path());
        fs::create_dir(root.join("in")).unwrap();
        symlink(outside, root.join("out")).unwrap();
        assert_eq!(reason(root, &root.join("in"), "60s").await, Reason::Reachable);
        assert_eq!(reason(root, &root.join("gone"), "60s").await, Reason::PathUnavailable);
        for path in [&root.join("out"), &root.join("in/%2E%2E/.."), outside] {
            assert_eq!(reason(root, path, "60s").await, Reason::NotAllowed, "{path:?}");
        }
    }

    #[tokio::test]
    async fn a_path_that_hangs_times_out_for_all_who_name_it_and_holds_up_no_other() {
        let root = tempfile::tempdir().unwrap();
        let (root, hung) = (root.path(), root.path().join("hung"));
        fs::create_dir(&hung).unwrap();
        let (release, released) = std::sync::mpsc::channel::<()>();
        assert!(OneAtATime::for_path(&hung).run(move || Ok(released.recv())).now_or_never().is_none());
        assert_eq!(reason(root, &hung, "50ms").await, Reason::Timeout);
        assert_eq!(reason(root, root, "60s").await, Reason::Reachable);
        drop(release);
        assert_eq!(reason(root, &hung, "60s").await, Reason::Reachable);
    }
}
