//! Who may see a run, and who may drive it. Every reader starts from [`visible_to`].

use super::rows;
use crate::id::RunId;
use crate::machine::Run;
use crate::store::Sql;
use crate::user::Caller;
use crate::{Engine, Error, Result};

/// A run that the caller may see.
pub struct VisibleRun {
    run: Run,
    pub(super) caller: Caller,
}

/// A run that the caller may also advance, cancel and add to.
pub struct DrivenRun(VisibleRun);

/// A run that the caller is an admin over.
pub struct AdministeredRun(DrivenRun);

/// The runs of the caller's organization: all of them for an admin who asks for `everything`, else their own.
pub(super) fn visible_to(caller: &Caller, everything: bool) -> Sql {
    let organization = rows::select(sql!("organization_id = ?", caller.organization.id));
    match everything && caller.is_admin() {
        true => organization,
        false => organization.and(sql!("initiator_id = ?", caller.user.id)),
    }
}

impl Engine {
    /// A run that the caller may not see is reported exactly as one that does not exist.
    pub async fn open_run(&self, caller: Caller, id: &RunId) -> Result<VisibleRun> {
        let row = self.store.read().optional(visible_to(&caller, true).and(sql!("id = ?", id))).await?;
        Ok(VisibleRun { run: Run::from_row(&row.ok_or_else(|| Error::no_such("run"))?)?, caller })
    }
}

impl VisibleRun {
    pub(crate) fn record(&self) -> &Run {
        &self.run
    }

    pub fn into_administered(self) -> Result<AdministeredRun> {
        self.caller.clone().into_admin()?;
        Ok(AdministeredRun(DrivenRun(self)))
    }

    pub fn into_driven(self) -> Result<DrivenRun> {
        match self.caller.is_admin() || self.run.initiator_id.as_ref() == Some(&self.caller.user.id) {
            true => Ok(DrivenRun(self)),
            false => Err(Error::forbidden("only whoever started the run, or an admin, may drive it")),
        }
    }
}

impl std::ops::Deref for DrivenRun {
    type Target = VisibleRun;

    fn deref(&self) -> &VisibleRun {
        &self.0
    }
}

impl std::ops::Deref for AdministeredRun {
    type Target = DrivenRun;

    fn deref(&self) -> &DrivenRun {
        &self.0
    }
}
