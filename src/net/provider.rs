//! The cryptography of every TLS connection.

use std::sync::{Arc, LazyLock};

use rustls::{
    NamedGroup,
    crypto::{CryptoProvider, aws_lc_rs},
};

pub(super) static PROVIDER: LazyLock<Arc<CryptoProvider>> = LazyLock::new(|| {
    let mut provider = aws_lc_rs::default_provider();
    // The first classical group gets a key share. X25519's comes free with the post-quantum one, while P-384's costs
    // a server on OpenSSL 3.0 milliseconds at every ping. A server that wants P-384 can still ask for it.
    provider.kx_groups.sort_by_key(|group| group.name() == NamedGroup::secp384r1);
    // The first random number takes tens of milliseconds to seed, which would count as the first ping's time.
    let _ = provider.secure_random.fill(&mut [0]);
    Arc::new(provider)
});
