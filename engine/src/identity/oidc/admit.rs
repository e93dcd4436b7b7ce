//! Which user a person is, once the provider has confirmed who they are.
//!
//! Only the issuer and subject ever lead to a user. A name or an address can do one thing: stop a sign-up or a link.

use runtask_machine::{Error, Result, shorten};
use runtask_wire::{Oidc, Role, SignupRole, User, UserFields, UserKind};
use secrecy::SecretString;

use super::callback::VerifiedPerson;
use super::groups::Groups;
use super::namesake::{all_users, second_user};
use crate::identity::change::Change;
use crate::identity::organization::find_organization;
use crate::identity::user::{
    Caller, CredentialKind, close_other_ways_in, create_user, holder_of_subject, signing_in, start_session_with,
    update_user,
};
use crate::store::sha256;

pub(crate) enum Admission {
    As(Box<User>),
    /// With why, in words for the person.
    Refused(String),
}

fn refused(reason: impl Into<String>) -> Result<Admission> {
    Ok(Admission::Refused(reason.into()))
}

/// Finds, links or creates their user.
pub(crate) async fn admit(change: &mut Change<'_>, person: &VerifiedPerson) -> Result<Admission> {
    let oidc = find_organization(change.tx, &change.organization_id).await?.oidc;
    let Some(oidc) = oidc.filter(|oidc| oidc.is_same_client(&person.oidc)) else {
        return refused("single sign-on was changed while you signed in; try again");
    };
    let subject = &person.subject;
    match (holder_of_subject(change.tx, &change.organization_id, &oidc, subject).await?, &person.linking) {
        (Some((_, true)), _) => refused(format!(
            "your user here was deleted; to let you back in, an admin links a user to your subject, `{subject}`"
        )),
        (Some((user, _)), Some(caller)) if user.id != caller.user.id => {
            refused("that account is linked to another user; an admin can change that")
        }
        (Some((user, _)), _) if user.kind == UserKind::Service => {
            refused("your account is linked to a service user, which does not sign in")
        }
        (Some((user, _)), _) => Ok(Admission::As(Box::new(user))),
        (None, linking) => match (&person.groups, linking) {
            // Nobody is made or linked who could not be signed in.
            (Groups::Unknown(why), _) => refused(why),
            (_, Some(caller)) => link(change, &oidc, caller, person).await,
            (_, None) => sign_up(change, &oidc, person).await,
        },
    }
}

/// Only an admin can change a link: else one could shed it, sign up again, and approve what one had asked for.
async fn link(change: &mut Change<'_>, oidc: &Oidc, caller: &Caller, person: &VerifiedPerson) -> Result<Admission> {
    let (id, subject) = (&caller.user.id, &person.subject);
    if !change.tx.exists(sql!("SELECT id FROM credentials WHERE id = ?", caller.credential.id)).await? {
        return refused("your session has ended; sign in and try again");
    }
    if change.tx.exists(sql!("SELECT id FROM users WHERE id = ? AND oidc_issuer = ?", id, oidc.issuer)).await? {
        return refused(format!(
            "you are linked to another account of this provider; an admin can change your subject to `{subject}`"
        ));
    }
    // Else a second user, which sign-up with GitHub gives to anyone, would get the teams of their first.
    if all_users(change, oidc).await?.iter().any(|other| other.user.id != *id && other.may_be(&person.profile)) {
        return refused(second_user(subject));
    }
    change.actor = signing_in(&caller.user);
    let fields = UserFields { oidc_subject: Some(Some(subject.to_owned())), ..UserFields::default() };
    let user = update_user(change, id, fields).await?;
    // Whoever could have had this session could have chosen the account.
    change.tx.execute(sql!("UPDATE users SET oidc_linked_by = ? WHERE id = ?", caller.issuer_for(id), id)).await?;
    Ok(Admission::As(Box::new(user)))
}

async fn sign_up(
    change: &mut Change<'_>,
    oidc: &Oidc,
    VerifiedPerson { subject, profile, .. }: &VerifiedPerson,
) -> Result<Admission> {
    let role = match oidc.signup_role {
        Some(SignupRole::Member) => Role::Member,
        Some(SignupRole::None) => Role::None,
        None => {
            return refused(format!("you have no user here; ask an admin to link one to your subject, `{subject}`"));
        }
    };
    let users = all_users(change, oidc).await?;
    if users.iter().any(|other| other.may_be(profile)) {
        return refused(second_user(subject));
    }
    // A deleted user's name is not taken again either: files and the audit trail name people by it.
    let is_free = |name: &String| users.iter().all(|other| other.user.name.to_lowercase() != name.to_lowercase());
    let labels = || profile.username.iter().chain(&profile.email);
    let mark = hex::encode(&sha256(format!("{} {subject}", oidc.issuer).as_bytes())[..4]);
    let marked = format!("{}-{mark}", shorten(labels().next().map_or("user", String::as_str), 150));
    let name = labels().cloned().chain([marked]).find(is_free);
    let fields = UserFields {
        name: Some(name.ok_or_else(|| Error::conflict("every name for your user is taken; ask an admin to add one"))?),
        email: Some(profile.email.clone()),
        first_name: Some(profile.first_name.clone()),
        last_name: Some(profile.last_name.clone()),
        role: Some(role),
        oidc_subject: Some(Some(subject.clone())),
        ..UserFields::default()
    };
    create_user(change, fields).await.map(|user| Admission::As(Box::new(user)))
}

/// Answers with the cookie's value.
pub(crate) async fn start_oidc_session(
    change: &mut Change<'_>,
    user: &User,
    person: &VerifiedPerson,
) -> Result<SecretString> {
    let update = "UPDATE users SET oidc_client_id = ? WHERE id = ? RETURNING oidc_linked_by";
    let linked_by = change.tx.one(sql!(update, person.oidc.client_id, user.id)).await?.optional("oidc_linked_by")?;
    change.actor = signing_in(user);
    close_other_ways_in(change, user).await?;
    start_session_with(change, user, CredentialKind::Oidc, linked_by, person.groups.for_audit()).await
}
