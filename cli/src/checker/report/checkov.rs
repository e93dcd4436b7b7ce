//! Checkov's own JSON (`--output json`), which unlike its SARIF names the resource of each finding.

use runtask_machine::Outcome;
use serde_json::Value;

use super::address::is_address;
use super::finding::{Finding, Resource, Severity, incomplete};
use super::{Scan, list, text};

pub(super) const TRACES: &[&str] = &["\"check_type\":", "\"failed_checks\":", "\"checkov_version\":"];

pub(super) const STRIPPED: &str = "Checkov checked nothing, since the plan lacks terraform_version or planned_values";

pub(super) fn read(report: &Value, scan: &Scan<'_>) -> Option<Vec<Outcome>> {
    // With nothing to scan, it prints the summary alone.
    let is_summary = report["checkov_version"].is_string() && !report["failed"].is_null();
    if !is_summary && (report["check_type"].is_null() || report["results"].is_null() && report["summary"].is_null()) {
        return None;
    }
    let (summary, results) = (if is_summary { report } else { &report["summary"] }, &report["results"]);
    let (failed, unparsed) = (list(&results["failed_checks"]), list(&results["parsing_errors"]));
    let mut outcomes: Vec<_> = failed.iter().map(|check| outcome(check, false)).collect();
    outcomes.extend(list(&results["skipped_checks"]).iter().map(|check| outcome(check, true)));
    let is_listed = is_summary || results["failed_checks"].is_array();
    if !is_listed || summary["failed"].as_u64().is_some_and(|count| count > failed.len() as u64) {
        outcomes.push(incomplete("Checkov's report does not list all its failed checks"));
    }
    if !unparsed.is_empty() || summary["parsing_errors"].as_u64().is_some_and(|count| count > 0) {
        let files: Vec<_> = unparsed.iter().filter_map(text).collect();
        let files = if files.is_empty() { "some of its input".to_owned() } else { files.join(", ") };
        outcomes.push(incomplete(&format!("Checkov could not parse {files}")));
    }
    if is_summary && outcomes.is_empty() && (scan.is_plan_stripped)() {
        outcomes.push(incomplete(STRIPPED));
    }
    Some(outcomes)
}

fn outcome(check: &Value, is_suppressed: bool) -> Outcome {
    let id = text(&check["check_id"]).unwrap_or("checkov");
    let title = text(&check["short_description"]).or(text(&check["check_name"])).unwrap_or(id);
    // `resource` can lack the outer modules.
    let name = text(&check["resource_address"]).or(text(&check["resource"]));
    let more = [&check["description"], &check["check_result"]["suppress_comment"]].into_iter();
    Finding {
        id,
        is_id_shared: text(&check["check_id"]).is_none(),
        title,
        place: name.or(text(&check["file_path"])),
        resource: name.filter(|name| is_address(name)).map(Resource::Only),
        // It knows severities only with an account. Without one its SARIF says `error`, which is High too.
        severity: match text(&check["severity"]).unwrap_or_default().to_lowercase().as_str() {
            "critical" => Severity::Critical,
            "medium" | "moderate" => Severity::Medium,
            "low" | "info" => Severity::Low,
            _ => Severity::High,
        },
        paragraphs: std::iter::once(title).chain(more.chain(list(&check["details"])).filter_map(text)).collect(),
        url: text(&check["guideline"]),
        is_suppressed,
    }
    .outcome()
}
