//! Random text, for names and keys that a command makes up.

use rand::RngExt;
use rand::distr::Alphanumeric;

/// Letters and digits from a cryptographically secure generator.
pub(crate) fn random_text(length: usize) -> String {
    rand::rng().sample_iter(Alphanumeric).take(length).map(char::from).collect()
}
