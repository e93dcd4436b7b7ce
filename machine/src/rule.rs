//! The rules of a policy, and the conditions of bindings.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::Enforcement;

words! {
    /// What a rule is evaluated for.
    #[derive(Default)]
    pub enum ForEach {
        #[default]
        Run = "run",
        Change = "change",
        Finding = "finding",
    }
}

words! {
    #[derive(Default)]
    pub enum Severity {
        Low = "low",
        Medium = "medium",
        #[default]
        High = "high",
        Critical = "critical",
    }
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = PolicyRule)]
pub struct Rule {
    /// The `outcome_id` of its findings.
    pub id: String,
    #[serde(default)]
    pub for_each: ForEach,
    /// An expression in CEL. Where it is true, there is a finding.
    pub deny: String,
    /// Plain text: the id unless given.
    #[serde(default)]
    pub message: Option<String>,
    /// A finding of `high` or above fails the result.
    #[serde(default)]
    pub severity: Severity,
    /// Otherwise an answer that hangs on a value that is known only after apply is a finding.
    #[serde(default)]
    pub allow_unknown: bool,
}

/// Whether an expression may read one of these facts. It goes by the words alone, so it may say so of a text too.
fn names(expression: &str, facts: &[&str]) -> bool {
    expression.split(|c: char| !c.is_ascii_alphanumeric() && c != '_').any(|word| facts.contains(&word))
}

const OF_RESULTS: &[&str] = &["findings", "prior_results"];

impl Rule {
    /// It may go by earlier results.
    pub fn reads_results(&self) -> bool {
        self.for_each == ForEach::Finding || names(&self.deny, OF_RESULTS)
    }

    pub fn reads_now(&self) -> bool {
        names(&self.deny, &["now"])
    }
}

impl Condition {
    /// It may go by earlier results.
    pub fn reads_results(&self) -> bool {
        names(&self.when, OF_RESULTS)
    }

    pub fn reads_now(&self) -> bool {
        names(&self.when, &["now"])
    }
}

/// One binding's `when`, as a result keeps it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Condition {
    pub when: String,
    /// What the binding demands if it holds.
    pub enforcement_level: Enforcement,
    /// Null until it has been evaluated.
    pub holds: Option<bool>,
    /// Why it could not be evaluated. It then holds.
    pub error: Option<String>,
}

/// When a run task is needed, and how strictly: what all its bindings at one stage ask.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Demand {
    /// The strictest level among the bindings that have no condition.
    pub always: Option<Enforcement>,
    pub conditions: Vec<Condition>,
}

impl Demand {
    pub fn of(enforcement_level: Enforcement, when: Option<String>) -> Self {
        match when {
            Some(when) => {
                Self { always: None, conditions: vec![Condition { when, enforcement_level, holds: None, error: None }] }
            }
            None => Self { always: Some(enforcement_level), conditions: Vec::new() },
        }
    }

    pub fn add(&mut self, other: &Self) {
        self.always = self.always.max(other.always);
        for condition in &other.conditions {
            if !self.conditions.contains(condition) {
                self.conditions.push(condition.clone());
            }
        }
        // The others can ask for nothing more.
        self.conditions.retain(|condition| Some(condition.enforcement_level) > self.always);
    }

    /// The strictest level that is asked for, or may yet be. None if the run task is not required.
    pub fn level(&self) -> Option<Enforcement> {
        let open = self.conditions.iter().filter(|condition| condition.holds != Some(false));
        open.map(|condition| condition.enforcement_level).max().max(self.always)
    }

    /// The conditions that have still to be evaluated.
    pub fn open(&self) -> impl Iterator<Item = &Condition> {
        self.conditions.iter().filter(|condition| condition.holds.is_none())
    }

    /// Takes an answer for each open condition. One that has none, or an error, holds.
    pub fn settle(&mut self, answers: &[Result<bool, String>]) {
        let mut answers = answers.iter().cloned();
        for condition in self.conditions.iter_mut().filter(|condition| condition.holds.is_none()) {
            let answer = answers.next().unwrap_or_else(|| Err("its evaluation never finished".to_owned()));
            (condition.holds, condition.error) = (Some(answer != Ok(false)), answer.err());
        }
    }

    /// For a result that runs again. What has held stays so, and the rest is asked anew.
    pub fn again(&self) -> Self {
        let mut again = self.clone();
        again.conditions.iter_mut().for_each(|condition| condition.holds = condition.holds.filter(|holds| *holds));
        again
    }
}
