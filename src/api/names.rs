//! The labels and annotations that towline reads and writes. They are a contract with users.

pub const GROUP: &str = "towline.dev";
pub const API_VERSION: &str = "towline.dev/v1";

/// The field manager of every write, and the reporter of every Event.
pub const MANAGER: &str = "towline";

/// On a resource: a change of its value asks for a ping.
pub const PING_REQUESTED_AT: &str = "towline.dev/ping-requested-at";
/// If it has the same value, that ping overrules the brake.
pub const PING_FORCED_AT: &str = "towline.dev/ping-forced-at";
/// A change of its value asks for a ping that changes no state.
pub const DRY_RUN_REQUESTED_AT: &str = "towline.dev/dry-run-requested-at";

/// On a resource: it is Disabled until this RFC 3339 time.
pub const DISABLED_UNTIL: &str = "towline.dev/disabled-until";
/// Why it was disabled, for people.
pub const DISABLED_REASON: &str = "towline.dev/disabled-reason";
/// This disabling also stops a dependent that is in a rollout. Its value names the disabling, so that it lapses with it:
/// the value of `disabled-until`, or else the resource's generation.
pub const DISABLED_FORCED: &str = "towline.dev/disabled-forced";

/// On a resource that `towline discover` printed: a hash of its spec, which tells whether it has been edited since.
pub const DISCOVERED: &str = "towline.dev/discovered";

/// On a Datasource: a change of its value renews the sessions of its shared pool.
pub const RESET_AT: &str = "towline.dev/reset-at";
/// The label of a pooler's objects and Pod. Its value is the name of its Deployment.
pub const POOL: &str = "towline.dev/pool";
/// On a pooler's objects: a hash of the fields that towline has set, which tells when one is no longer wanted.
pub const APPLIED: &str = "towline.dev/applied";
/// On a pooler's Pod template: the UID of the immutable Secret that its Pod was last restarted for.
pub const RESTARTED_FOR: &str = "towline.dev/restarted-for";

/// The label of a binding's Secret. It only helps to find one: the owner reference says whose it is.
pub const BINDING: &str = "towline.dev/binding";

pub const DEPENDS_ON: &str = "towline.dev/depends-on";
/// Dependencies that were registered by use. It is read like `depends-on`.
pub const REGISTERED: &str = "towline.dev/registered";
pub const AUTOSTART: &str = "towline.dev/autostart";
/// How long an outage must have lasted before it stops this workload. With `never`, only Disabled stops it.
pub const STOP_AFTER: &str = "towline.dev/stop-after";
pub const MANAGED: &str = "towline.dev/managed";
/// If false, using a binding's Secret makes no dependency.
pub const BINDING_DEPENDENCY: &str = "towline.dev/binding-dependency";

/// Labels, because `kubectl rollout undo` replaces a Deployment's annotations with those of an old ReplicaSet.
pub const SAVED_REPLICAS: &str = "towline.dev/saved-replicas";
pub const STOPPED: &str = "towline.dev/stopped";

/// The saved count that `towline forget` or an owner's zero dropped. While it is there, the operator does not put the
/// labels back. The next stop removes it.
pub const FORGOTTEN: &str = "towline.dev/forgotten";

/// An annotation, and so only a hint: it may be lost or stale.
pub const STOPPED_BY: &str = "towline.dev/stopped-by";

/// On a workload that is being restored in steps, and on its ScaledObject: the count of the present step.
pub const RESTORED_TO: &str = "towline.dev/restored-to";

/// The label of a workload that `restartOnChange` has restarted: when, in seconds since 1970. No earlier change restarts it again.
pub const RESTARTED_AT: &str = "towline.dev/restarted-at";
/// What `kubectl rollout restart` sets on a Pod template. GitOps tools know to leave it alone.
pub const KUBECTL_RESTARTED_AT: &str = "kubectl.kubernetes.io/restartedAt";

/// On a KEDA ScaledObject: KEDA's own switch, and the value that the user had in it, which may be empty.
pub const KEDA_PAUSED_REPLICAS: &str = "autoscaling.keda.sh/paused-replicas";
pub const SAVED_PAUSED_REPLICAS: &str = "towline.dev/saved-paused-replicas";

/// The label of an operator's Lease. The annotations after it say what the Lease's holder does.
pub const LEASE: &str = "towline.dev/lease";
pub const LEASE_CONTROLLERS: &str = "towline.dev/controllers";
pub const LEASE_NAMESPACES: &str = "towline.dev/watch-namespaces";
pub const LEASE_SELECTOR: &str = "towline.dev/watch-label-selector";
pub const LEASE_KINDS: &str = "towline.dev/workload-kinds";
