//! One public key of an issuer.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use jsonwebtoken::{Algorithm, DecodingKey};
use serde_json::Value;

const RSA: &[Algorithm] =
    &[Algorithm::RS256, Algorithm::RS384, Algorithm::RS512, Algorithm::PS256, Algorithm::PS384, Algorithm::PS512];

pub(super) struct Key {
    pub(super) id: Option<String>,
    algorithms: Vec<Algorithm>,
    key: DecodingKey,
}

/// A number of a key, as exactly `width` bytes or else as few as hold it. Some issuers put a zero byte before it for its
/// sign, some leave out the zeros that a coordinate starts with, and some pad the text.
fn number(text: &str, width: Option<usize>) -> Option<String> {
    let bytes = URL_SAFE_NO_PAD.decode(text.trim_end_matches('=')).ok()?;
    let digits = &bytes[bytes.iter().position(|byte| *byte != 0)?..];
    let zeros = vec![0; width.unwrap_or(digits.len()).checked_sub(digits.len())?];
    Some(URL_SAFE_NO_PAD.encode([&zeros, digits].concat()))
}

impl Key {
    /// None for a key that is not for signatures, and for a shared secret, which anyone could sign with once published.
    pub(super) fn read(jwk: &Value) -> Option<Self> {
        let text = |name: &str| jwk[name].as_str();
        let may_verify = jwk["key_ops"].as_array().is_none_or(|uses| uses.iter().any(|one| one == "verify"));
        if text("use").is_some_and(|purpose| purpose != "sig") || !may_verify {
            return None;
        }
        let whole = |name: &str| number(text(name)?, None);
        let point = |width| {
            Some(DecodingKey::from_ec_components(&number(text("x")?, Some(width))?, &number(text("y")?, Some(width))?))
        };
        let (key, algorithms): (_, &[Algorithm]) = match (text("kty")?, text("crv")) {
            ("RSA", _) => (DecodingKey::from_rsa_components(&whole("n")?, &whole("e")?), RSA),
            ("EC", Some("P-256")) => (point(32)?, &[Algorithm::ES256]),
            ("EC", Some("P-384")) => (point(48)?, &[Algorithm::ES384]),
            ("OKP", Some("Ed25519")) => {
                (DecodingKey::from_ed_components(text("x")?.trim_end_matches('=')), &[Algorithm::EdDSA])
            }
            _ => return None,
        };
        let is_named = |algorithm: &Algorithm| text("alg").is_none_or(|named| named.parse().ok() == Some(*algorithm));
        let algorithms = algorithms.iter().copied().filter(is_named).collect();
        Some(Self { id: text("kid").map(str::to_owned), algorithms, key: key.ok()? })
    }

    pub(super) fn has_signed(&self, message: &str, signature: &str, algorithm: Algorithm) -> bool {
        self.algorithms.contains(&algorithm)
            && jsonwebtoken::crypto::verify(signature, message.as_bytes(), &self.key, algorithm).unwrap_or(false)
    }
}

#[cfg(test)]
mod tests {
    use super::number;

    #[test]
    fn a_coordinate_gets_back_the_zeros_that_it_starts_with_and_one_that_is_too_long_is_no_number() {
        assert_eq!(number("AQ", Some(3)).as_deref(), Some("AAAB"));
        assert_eq!(number("AQEBAQ", Some(3)), None);
    }
}
