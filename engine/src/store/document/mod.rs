//! Uploaded files, stored in compressed and encrypted chunks.
//!
//! A document has parts: the file, and whatever is worked out from it once, at upload. Serving a
//! part takes the memory of one chunk, and no transition loads any.

mod derive;
mod draft;

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures::stream;
use futures::stream::{BoxStream, StreamExt};
use runtask_machine::id::{DocumentId, OrganizationId};
use runtask_machine::{Document, Error, Result, Time};

pub(crate) use draft::{Draft, Packer, Part};

use super::Store;
use super::column::Param;
use super::compute::out_of_turn;
use super::connection::Transaction;
use draft::{CHUNK_BYTES, Packed, chunk_name};

/// The most that one transaction writes, so that a large upload never holds up runs for long.
const TRANSACTION_BYTES: usize = 1 << 20;
/// How long an upload may take to reach its owner before it counts as abandoned.
const UNCLAIMED: Duration = Duration::from_secs(3600);

/// A part on its way to a client.
pub struct Download {
    pub size: u64,
    pub chunks: BoxStream<'static, Result<Bytes>>,
}

impl From<Bytes> for Download {
    fn from(bytes: Bytes) -> Self {
        Self { size: bytes.len() as u64, chunks: stream::iter([Ok(bytes)]).boxed() }
    }
}

impl Store {
    /// Stores the draft. Unless a later transaction keeps it with [`keep_documents`], it is deleted again.
    pub(crate) async fn store_document(&self, organization_id: &OrganizationId, draft: Draft) -> Result<Document> {
        const HEAD: &str = "INSERT INTO document_chunks (document_id, part, position, part_size, sealed_zstd)";
        let Draft { document, parts, .. } = draft;
        let expires_at = self.clock.now() + UNCLAIMED;
        let mut tx = self.begin().await?;
        let insert = "INSERT INTO documents (id, organization_id, expires_at) VALUES (?, ?, ?)";
        tx.execute(sql!(insert, document.id, organization_id, expires_at)).await?;
        let (mut rows, mut bytes) = (Vec::new(), 0);
        for Packed { part, size, chunks } in parts {
            for (position, sealed) in (0u32..).zip(chunks) {
                if bytes >= TRANSACTION_BYTES {
                    tx.insert(HEAD, std::mem::take(&mut rows), "").await?;
                    tx.commit().await?;
                    (tx, bytes) = (self.begin().await?, 0);
                }
                bytes += sealed.len();
                rows.push(params![document.id, part, position, (size as i64), sealed]);
            }
        }
        tx.insert(HEAD, rows, "").await?;
        tx.commit().await?;
        Ok(document)
    }

    /// Deletes a document that nobody holds. If that fails, its expiry does it later.
    pub(crate) async fn discard_document(&self, id: &DocumentId) {
        if let Err(error) = self.delete_document(id).await {
            tracing::warn!(document = %id, %error, "cannot delete an unused upload yet");
        }
    }

    /// False if there were none.
    pub(crate) async fn discard_expired_documents(&self, now: Time) -> Result<bool> {
        let expired = sql!("SELECT id FROM documents WHERE expires_at <= ? LIMIT 20", now);
        let expired: Vec<DocumentId> = self.read().list(expired, |row| row.get("id")).await?;
        for id in &expired {
            self.delete_document(id).await?;
        }
        Ok(!expired.is_empty())
    }

    /// A few chunks a transaction. The plan of a run leaves its list of secrets behind, since its findings stay
    /// and may quote them.
    async fn delete_document(&self, id: &DocumentId) -> Result<()> {
        const STEP: i64 = 4;
        loop {
            let mut tx = self.begin().await?;
            let condemn = sql!(
                "UPDATE documents SET is_gone = TRUE WHERE id = ? AND expires_at IS NOT NULL RETURNING holders",
                id
            );
            let Some(document) = tx.optional(condemn).await? else { return Ok(()) };
            let spared = document.optional::<i64>("holders")?.map_or("", |_| Part::Secrets.as_str());
            let delete = sql!(
                "DELETE FROM document_chunks WHERE document_id = ? AND (part, position) IN
                 (SELECT part, position FROM document_chunks WHERE document_id = ? AND part <> ? LIMIT ?) RETURNING position",
                id, id, spared, STEP
            );
            if tx.all(delete).await?.len() < STEP as usize {
                tx.execute(sql!("UPDATE documents SET expires_at = NULL WHERE id = ?", id)).await?;
                let is_empty = sql!("NOT EXISTS (SELECT 1 FROM document_chunks WHERE document_id = ?)", id);
                tx.execute(sql!("DELETE FROM documents WHERE id = ?", id).and(is_empty)).await?;
                return tx.commit().await;
            }
            tx.commit().await?;
        }
    }

    /// The first chunk is read before this returns, so that a missing part is an error and not an empty file.
    pub(crate) async fn download(self: &Arc<Self>, id: &DocumentId, part: Part) -> Result<Download> {
        let (size, first) = self.chunk(id, part, 0).await?;
        let (store, id) = (self.clone(), id.clone());
        let rest = stream::iter(1..size.div_ceil(CHUNK_BYTES as u64) as u32).then(move |position| {
            let (store, id) = (store.clone(), id.clone());
            async move { Ok(store.chunk(&id, part, position).await?.1) }
        });
        Ok(Download { size, chunks: stream::iter([Ok(first)]).chain(rest).boxed() })
    }

    pub(crate) async fn read_document(self: &Arc<Self>, id: &DocumentId, part: Part) -> Result<Vec<u8>> {
        let Download { size, mut chunks } = self.download(id, part).await?;
        let mut content = Vec::with_capacity(size as usize);
        while let Some(chunk) = chunks.next().await {
            content.extend_from_slice(&chunk?);
        }
        Ok(content)
    }

    pub(crate) async fn read_text(self: &Arc<Self>, id: &DocumentId, part: Part) -> Result<String> {
        String::from_utf8(self.read_document(id, part).await?).map_err(|_| Error::internal(format!("{id} is damaged")))
    }

    async fn chunk(self: &Arc<Self>, id: &DocumentId, part: Part, position: u32) -> Result<(u64, Bytes)> {
        let query =
            "SELECT part_size, sealed_zstd FROM document_chunks WHERE document_id = ? AND part = ? AND position = ?";
        let row = self.read().optional(sql!(query, id, part, position)).await?;
        let row = row.ok_or_else(|| Error::not_found("the file is no longer stored"))?;
        let (size, sealed) = (row.get::<i64>("part_size")?.unsigned_abs(), row.get::<Vec<u8>>("sealed_zstd")?);
        let (store, name) = (self.clone(), chunk_name(id, part, position));
        let bytes = CHUNK_BYTES.min(size as usize);
        // Unpacking is far less work for each byte than reading JSON is.
        let chunk = out_of_turn(bytes / 8, move || {
            zstd::bulk::decompress(&store.keys.open(&name, &sealed)?, bytes)
                .map_err(|error| Error::internal(format!("{name} is damaged: {error}")))
        });
        Ok((size, chunk.await?.into()))
    }
}

/// Takes a holder from each of `ids`. One with none left expires, once downloads have had time to finish.
pub(crate) async fn release_documents(tx: &mut Transaction, ids: &[DocumentId], now: Time) -> Result<()> {
    for ids in rounds(ids) {
        let release =
            "UPDATE documents SET holders = holders - 1, expires_at = CASE WHEN holders = 1 THEN ? END WHERE id IN ?";
        tx.execute(sql!(release, (now + UNCLAIMED), Param::list(ids))).await?;
    }
    Ok(())
}

/// Adds a holder to each of `ids`. Part of the transaction that hands them to their owners.
pub(crate) async fn keep_documents(tx: &mut Transaction, ids: &[DocumentId]) -> Result<()> {
    for ids in rounds(ids) {
        let keep = "UPDATE documents SET holders = COALESCE(holders, 0) + 1, expires_at = NULL
                    WHERE id IN ? AND NOT is_gone RETURNING id";
        if tx.all(sql!(keep, Param::list(ids.iter().copied()))).await?.len() < ids.len() {
            return Err(Error::conflict("the uploaded file is no longer stored; send it again"));
        }
    }
    Ok(())
}

/// Sets with no id twice: replays share a plan, and a statement changes a row once.
fn rounds(ids: &[DocumentId]) -> Vec<BTreeSet<&DocumentId>> {
    let mut rounds = Vec::<BTreeSet<_>>::new();
    for id in ids {
        if !rounds.iter_mut().any(|round| round.insert(id)) {
            rounds.push([id].into());
        }
    }
    rounds
}
