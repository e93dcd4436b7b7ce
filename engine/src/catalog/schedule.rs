//! The batches that a workspace's runs get, as the API shows them.

use std::sync::Arc;

use runtask_machine::{Result, Setup, SetupKey};
use runtask_wire::Schedule;

use super::{Catalog, workspace};
use crate::identity::{Caller, Member};

impl Catalog {
    pub async fn schedule(&self, member: &Member, workspace: &str) -> Result<Schedule> {
        Ok(Schedule::of(&*self.setup_for(member, workspace).await?))
    }

    pub(crate) async fn setup_for(&self, member: &Caller, workspace: &str) -> Result<Arc<Setup>> {
        let setup = self
            .setups
            .get(
                &mut self.store.read(),
                SetupKey::of_workspace(&member.organization.id, workspace),
                member.config_version,
            )
            .await?;
        setup.ok_or_else(|| workspace::absent(workspace))
    }
}
