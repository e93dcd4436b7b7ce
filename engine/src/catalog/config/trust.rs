//! Trust rules in the document.

use std::collections::BTreeMap;

use runtask_machine::Result;
use runtask_machine::id::{TrustRuleId, UserId};
use runtask_wire::{TrustRuleFields, TrustRuleSpec, UserFields, UserKind};

use crate::identity::{Change, TrustRules, create_user, default_issuer};
use crate::store::Param;

/// By name.
pub(super) async fn load(
    trust_rules: &TrustRules,
    change: &mut Change<'_>,
) -> Result<BTreeMap<String, (TrustRuleId, TrustRuleSpec)>> {
    let rules = trust_rules.all_trust_rules(change.tx, &change.organization_id).await?;
    let name_of = change.user_namer(Param::list(rules.iter().map(|rule| &rule.user_id))).await?;
    let rules = rules.into_iter().map(|rule| {
        let spec = TrustRuleSpec {
            provider: rule.provider,
            audience: trust_rules.own_audience(&rule),
            issuer: Some(rule.issuer).filter(|issuer| default_issuer(rule.provider) != Some(issuer)),
            claims: rule.claims,
            user: name_of(rule.user_id.as_str()),
            speculative_only: rule.speculative_only,
        };
        (rule.name, (rule.id, spec))
    });
    Ok(rules.collect())
}

/// `users` gains the service users that are created.
pub(super) async fn apply(
    trust_rules: &TrustRules,
    change: &mut Change<'_>,
    users: &mut BTreeMap<String, UserId>,
    specs: &BTreeMap<String, TrustRuleSpec>,
) -> Result<()> {
    let stored = trust_rules.all_trust_rules(change.tx, &change.organization_id).await?;
    for (name, spec) in specs {
        let TrustRuleSpec { provider, issuer, audience, claims, user, speculative_only } = spec.clone();
        let place = format!("trust_rules.{}", runtask_machine::shorten(name, 200));
        if !users.contains_key(&user) {
            let new = UserFields { name: Some(user.clone()), kind: Some(UserKind::Service), ..UserFields::default() };
            let made = create_user(change, new).await.map_err(|error| error.within("user").within(&place))?;
            users.insert(made.name, made.id);
        }
        let fields = TrustRuleFields {
            name: Some(name.clone()),
            provider: Some(provider),
            issuer: Some(issuer.unwrap_or_default()),
            audience: Some(audience.unwrap_or_default()),
            claims: Some(claims),
            user_id: users.get(&user).cloned(),
            speculative_only: Some(speculative_only),
        };
        let stored = stored.iter().find(|rule| rule.name == *name);
        trust_rules.save_trust_rule(change, stored, fields).await.map_err(|error| error.within(&place))?;
    }
    Ok(())
}
