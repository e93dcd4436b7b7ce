//! Finds a resource's write-only arguments, whatever their names. They are configured, and yet null in the plan.

use std::collections::BTreeMap;

use super::names::Naming;
use super::raw::Raw;
use crate::json;

/// A part of a resource's `expressions`.
#[derive(Clone, Copy)]
pub(super) enum Configured<'a> {
    /// It is worked out, or it is one or more nested blocks.
    Expression(Raw<'a>),
    Constant(Raw<'a>),
}

/// What the plan has for the argument in the instances and blocks in which it is not null.
#[derive(Default)]
struct Argument<'a> {
    configured: Vec<Configured<'a>>,
    containers: Vec<Raw<'a>>,
    is_null: bool,
    is_scalar: bool,
}

impl<'a> Configured<'a> {
    fn of(expression: Raw<'a>) -> Self {
        match json::members(expression.0, ["constant_value"]) {
            ["null"] => Self::Expression(expression),
            [constant] => Self::Constant(Raw(constant)),
        }
    }

    /// Those of all its blocks or objects.
    fn each_member(self, visit: &mut impl FnMut(&'a str, Self)) {
        match self {
            Self::Constant(value) => each_member(value, &mut |name, member| visit(name, Self::Constant(member))),
            Self::Expression(block) => each_member(block, &mut |name, member| {
                if !matches!(name, "constant_value" | "references") {
                    visit(name, Self::of(member));
                }
            }),
        }
    }

    /// Its constants and references, through nested blocks.
    fn each_part(self, visit: &mut impl FnMut(Self)) {
        visit(self);
        if let Self::Expression(_) = self {
            self.each_member(&mut |_, member| member.each_part(visit));
        }
    }
}

/// Of an object, or of the objects in a list. The elements of a set have no place, so none is told from another.
fn each_member<'a>(value: Raw<'a>, visit: &mut impl FnMut(&'a str, Raw<'a>)) {
    for (key, member) in json::entries(value.0) {
        match json::inside(key) {
            Some(name) => visit(name, Raw(member)),
            None => each_member(Raw(member), visit),
        }
    }
}

/// Visits what is configured under a name that is null in some of the `planned` values, and set in none.
pub(super) fn each_null<'a>(
    configured: &[Configured<'a>],
    planned: &[Raw<'a>],
    visit: &mut impl FnMut(&str, Configured<'a>),
) {
    let mut arguments = BTreeMap::<_, Argument<'a>>::new();
    for block in configured {
        block.each_member(&mut |name, member| arguments.entry(name).or_default().configured.push(member));
    }
    for value in planned {
        each_member(*value, &mut |name, member| match arguments.get_mut(name) {
            Some(argument) if member.is_null() => argument.is_null = true,
            Some(argument) if member.0.starts_with(['{', '[']) => argument.containers.push(member),
            Some(argument) => argument.is_scalar = true,
            None => {}
        });
    }
    for (name, argument) in arguments.into_iter().filter(|(_, argument)| !argument.is_scalar) {
        if argument.containers.iter().any(|container| container.0.contains("\":null")) {
            each_null(&argument.configured, &argument.containers, visit);
        } else if argument.is_null && argument.containers.is_empty() {
            argument.configured.iter().for_each(|whole| whole.each_part(&mut |part| visit(name, part)));
        }
    }
}

/// For a resource with no instance in the plan, which leaves only the names to go by.
pub(super) fn each_named<'a>(configured: Configured<'a>, naming: Naming, visit: &mut impl FnMut(&str, Configured<'a>)) {
    configured.each_member(&mut |name, member| match naming.is_secret(name) {
        true => member.each_part(&mut |part| visit(name, part)),
        false => each_named(member, naming, visit),
    });
}
