//! Replaces a root secret. The database changes in one transaction, so an interruption leaves the old
//! secret or the new one in force. Where the secret is a file, the new one waits beside it as
//! `NAME.next`, and whoever opens the installation next finishes or drops it.

use runtask_machine::{Error, Result};
use secrecy::SecretString;

use super::keyring;
use super::keyring::Keyring;
use super::source::{ENCRYPTION_KEY, GivenSecrets, JWT_SECRET, RootSecrets, SecretSource};
use crate::id::random_text;
use crate::store::connection::{Connection, Transaction};
use crate::store::data_dir::DataDir;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum RootSecret {
    EncryptionKey,
    JwtSecret,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Rotated {
    /// The new secret is in the data directory.
    InFile,
    /// The operator must now set the variable to the new secret.
    InVariable,
    /// The new secret was in force already.
    Already,
}

impl RootSecret {
    pub fn variable(self) -> &'static str {
        self.source().variable
    }

    pub fn new_variable(self) -> &'static str {
        match self {
            Self::EncryptionKey => "RUNTASK_NEW_ENCRYPTION_KEY",
            Self::JwtSecret => "RUNTASK_NEW_JWT_SECRET",
        }
    }

    pub(super) fn source(self) -> SecretSource {
        match self {
            Self::EncryptionKey => ENCRYPTION_KEY,
            Self::JwtSecret => JWT_SECRET,
        }
    }
}

/// Changes the database, and writes `NAME.next`. After the commit, [`finish_rotations`] puts that in place.
pub(crate) async fn replace_secret(
    tx: &mut Transaction,
    data_dir: Option<&DataDir>,
    settings: &GivenSecrets,
    which: RootSecret,
    new: Option<SecretString>,
    columns: &[SealedColumn],
) -> Result<Rotated> {
    // A variable with any other secret is a stray, and the installation's own is in its file.
    let is_in_variable =
        match if which == RootSecret::JwtSecret { &settings.jwt_secret } else { &settings.encryption_key } {
            Some(given) => keyring::is_in_force(tx, which, given).await?,
            None => false,
        };
    let file_in = data_dir.filter(|_| !is_in_variable);
    let new = new.or_else(|| file_in.map(|_| random_text(48).into()));
    let new = new.ok_or_else(|| Error::invalid(format!("set {} to the new secret", which.new_variable())))?;
    SecretSource { variable: which.new_variable(), ..which.source() }.check(&new)?;
    if keyring::is_in_force(tx, which, &new).await? {
        return Ok(Rotated::Already);
    }

    let mut known = settings.clone();
    if which == RootSecret::JwtSecret {
        // The old one opens nothing, and may have been lost. The encryption key proves the operator.
        keyring::replace_fingerprint(tx, &new).await?;
        known.jwt_secret = Some(new.clone());
    }
    let old = RootSecrets::find(&known, None)?;
    let old_keys = Keyring::load(tx, &old).await?;
    if let Some(directory) = file_in {
        directory.write_secret(&which.source().next_file(), &new)?;
    }
    if which == RootSecret::EncryptionKey {
        keyring::rewrap(tx, &old.encryption_key, &new).await?;
        let new_keys = Keyring::load(tx, &RootSecrets { encryption_key: new, ..old }).await?;
        reseal_credentials(tx, &old_keys, &new_keys, columns).await?;
    }
    Ok(if file_in.is_some() { Rotated::InFile } else { Rotated::InVariable })
}

/// Puts a waiting secret in place if the database has it, and drops it if not.
pub(crate) async fn finish_rotations(connection: &mut Connection, data_dir: Option<&DataDir>) -> Result<()> {
    let Some(directory) = data_dir else { return Ok(()) };
    for which in [RootSecret::EncryptionKey, RootSecret::JwtSecret] {
        let source = which.source();
        if let Some(next) = DataDir::read_secret(directory.path(), &source.next_file())? {
            if keyring::is_in_force(connection, which, &next).await? {
                directory.write_secret(source.file, &next)?;
            }
            directory.remove_secret(&source.next_file())?;
        }
    }
    Ok(())
}

async fn reseal_credentials(
    tx: &mut Transaction,
    old: &Keyring,
    new: &Keyring,
    columns: &[SealedColumn],
) -> Result<()> {
    for SealedColumn { select, update } in columns {
        for row in tx.all(sql!(select)).await? {
            let owner: String = row.get("owner")?;
            // One that is damaged stays so, and must not keep the rest under the old key.
            if let Some(plain) = row.optional::<Vec<u8>>("sealed")?.and_then(|sealed| old.open(&owner, &sealed).ok()) {
                tx.execute(sql!(update, new.seal(&owner, &plain)?, owner)).await?;
            }
        }
    }
    Ok(())
}

/// A column of credentials, which a new encryption key seals again.
#[derive(Clone, Copy)]
pub(crate) struct SealedColumn {
    /// Gives `sealed`, and `owner`: the name that it is sealed under.
    pub(crate) select: &'static str,
    /// Takes the same two.
    pub(crate) update: &'static str,
}
