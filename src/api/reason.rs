//! States, and the reasons for them.

use std::fmt;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// An enum whose variants' names are also their spelling in status, metrics and JSON.
macro_rules! named {
    ($(#[$meta:meta])* $name:ident { $($(#[$doc:meta])* $variant:ident),* $(,)? }) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        pub enum $name { $($(#[$doc])* $variant),* }

        impl $name {
            pub const ALL: &[$name] = &[$($name::$variant),*];

            pub fn as_str(self) -> &'static str {
                match self { $($name::$variant => stringify!($variant)),* }
            }
        }

        impl std::str::FromStr for $name {
            type Err = ();

            fn from_str(text: &str) -> Result<Self, ()> {
                Self::ALL.iter().copied().find(|variant| variant.as_str() == text).ok_or(())
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(self.as_str())
            }
        }
    };
}

named! {
    #[derive(JsonSchema)]
    State { Up, Down, Disabled, Unknown }
}

named! {
    /// Why a resource is in its state.
    Reason {
        Reachable,
        DnsFailed,
        ConnectionRefused,
        Unreachable,
        Timeout,
        TlsFailed,
        HostKeyMismatch,
        ProxyFailed,
        LoginRejected,
        BadResponse,
        PathUnavailable,
        /// `writeCheck` has found that the server answers, and refuses writes.
        WriteFailed,
        /// The ping succeeds, but `errorRate` says that the dependents' work does not.
        ErrorRate,
        Pending,
        InvalidSpec,
        MissingVariable,
        NotAllowed,
        DriverUnavailable,
        /// towline's own trouble, which says nothing about the endpoint.
        LocalFault,
        /// No ping has had a result for too long.
        PingOverdue,
        Disabled,
        Maintenance,
    }
}

impl Reason {
    pub fn state(self) -> State {
        use Reason::*;
        match self {
            Reachable => State::Up,
            DnsFailed | ConnectionRefused | Unreachable | Timeout | TlsFailed | HostKeyMismatch | ProxyFailed
            | LoginRejected | BadResponse | PathUnavailable | WriteFailed | ErrorRate => State::Down,
            Pending | InvalidSpec | MissingVariable | NotAllowed | DriverUnavailable | LocalFault | PingOverdue => {
                State::Unknown
            }
            Disabled | Maintenance => State::Disabled,
        }
    }
}

named! {
    /// Why a resource is Degraded, though Up. The gravest comes first, and names the condition.
    Degradation {
        PoolerNotReady,
        Intermittent,
        StalePods,
        Overloaded,
        RemoteUnhealthy,
        DiskNearlyFull,
        CertificateExpiring,
        PoolOvercommitted,
        WrongScheme,
        WriteCheckUnavailable,
        ErrorRateUnavailable,
        KeepOpenUnsupported,
        Slow,
        LowThroughput,
    }
}

named! {
    /// The reason of the Bound condition, which is True only for the first.
    BindingReason { SecretCurrent, BindingsOff, SecretNotOwned, Unresolved, ReadsBinding, WriteFailed }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Warning {
    pub reason: Degradation,
    pub message: String,
}
