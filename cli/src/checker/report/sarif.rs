//! SARIF 2.1 results as outcomes.

use runtask_machine::Outcome;
use serde_json::Value;

use super::address::is_address;
use super::finding::{Finding, Resource, Severity, incomplete};
use super::{Scan, checkov, conftest, list, text};

pub(super) const TRACES: &[&str] = &["\"runs\":[", "{\"version\":\"2.1.0\"", "\"tool\":{\"driver\":"];

pub(super) fn read(log: &Value, scan: &Scan<'_>) -> Option<Vec<Outcome>> {
    let runs = list(&log["runs"]);
    let has_schema = text(&log["$schema"]).is_some_and(|url| url.contains("sarif"));
    let has_version = log["runs"].is_array() && !log["version"].is_null();
    let has_null_runs = log["version"] == "2.1.0" && log.get("runs").is_some();
    if !(has_schema || has_version || has_null_runs || runs.iter().any(|run| run["tool"]["driver"].is_object())) {
        return None;
    }
    if runs.is_empty() {
        return Some(vec![incomplete("The SARIF has no run")]);
    }
    Some(runs.iter().flat_map(|run| outcomes(run, scan)).collect())
}

fn outcomes(run: &Value, scan: &Scan<'_>) -> Vec<Outcome> {
    let results = list(&run["results"]).iter().filter_map(|result| outcome(run, result));
    results.chain(gap(run, scan).map(|why| incomplete(&why))).collect()
}

/// Why a run's results may not be all that there are. The first three reasons are the specification's appendix I.
fn gap(run: &Value, scan: &Scan<'_>) -> Option<String> {
    let invocations = list(&run["invocations"]);
    let mut notifications = invocations.iter().flat_map(|invocation| {
        let lists = ["toolExecutionNotifications", "toolConfigurationNotifications"];
        lists.into_iter().flat_map(move |name| list(&invocation[name])).map(move |one| (invocation, one))
    });
    let error = notifications.find_map(|(invocation, notification)| {
        let descriptor = descriptor(run, "notifications", &notification["descriptor"]);
        let overrides = list(&invocation["notificationConfigurationOverrides"]).iter();
        let configured = || configured_level(run, "notifications", &notification["descriptor"], overrides);
        let level = text(&notification["level"]).map(level).or_else(configured);
        (level == Some(Severity::High)).then(|| message(descriptor, &notification["message"]))
    });
    let results = list(&run["results"]);
    let is_skip =
        |result: &Value| result["level"] == "none" && text(&result["ruleId"]).is_some_and(|id| id.ends_with("/skip"));
    // Trivy makes one file of a plan, so a result in it shows that the whole plan was parsed.
    let is_of_plan = |result: &Value| {
        fields(text(&result["message"]["text"]).unwrap_or_default(), "Type").any(|kind| kind == "terraformplan")
    };
    if let Some(error) = error {
        Some(format!("The tool reports an error: {}", error.lines().next().unwrap_or("it does not say which")))
    } else if invocations.iter().any(|invocation| invocation["executionSuccessful"] == false) {
        Some("The tool reports that it did not run successfully".to_owned())
    } else if !run["results"].is_array() {
        Some("The SARIF has a run with no list of results".to_owned())
    } else if !list(&run["externalPropertyFileReferences"]["results"]).is_empty() {
        Some("The SARIF keeps results in other files, which are not read".to_owned())
    } else if run["tool"]["driver"]["name"] == "conftest" && !results.is_empty() && results.iter().all(is_skip) {
        Some(conftest::NO_RULES.to_owned())
    } else if run["tool"]["driver"]["name"] == "Checkov" && results.is_empty() && (scan.is_plan_stripped)() {
        Some(checkov::STRIPPED.to_owned())
    } else if run["tool"]["driver"]["name"] == "Trivy" && !scan.has_trivys_log && !results.iter().any(is_of_plan) {
        Some(
            "Only Trivy's log tells what it could not parse; run it without --quiet, and keep its standard error"
                .to_owned(),
        )
    } else {
        None
    }
}

fn at<'a>(items: &'a Value, index: &Value) -> Option<&'a Value> {
    items.get(usize::try_from(index.as_u64()?).ok()?)
}

/// The one of `rules` or `notifications` that a reference means, in the driver or an extension. Several may share an
/// id, and some tools get the index wrong, so the best is one that has both.
fn descriptor<'a>(run: &'a Value, kind: &str, reference: &Value) -> &'a Value {
    let (driver, extensions) = (&run["tool"]["driver"], &run["tool"]["extensions"]);
    let own = at(extensions, &reference["toolComponent"]["index"]).unwrap_or(driver);
    let all = [own, driver].into_iter().chain(list(extensions)).flat_map(|component| list(&component[kind]));
    let (id, indexed) = (reference["id"].as_str(), at(&own[kind], &reference["index"]));
    let with = |key: &str, value: Option<&str>| {
        value.and_then(|value| indexed.into_iter().chain(all.clone()).find(|descriptor| descriptor[key] == value))
    };
    // `RULE/case` is a case of `RULE`.
    let parent = || with("id", Some(id?.rsplit_once('/')?.0));
    with("guid", reference["guid"].as_str())
        .or_else(|| with("id", id))
        .or(indexed)
        .or_else(parent)
        .unwrap_or(&Value::Null)
}

/// The level that `overrides` give to what `reference` means, the highest if they differ, or else its default.
fn configured_level<'a>(
    run: &Value,
    kind: &str,
    reference: &Value,
    overrides: impl Iterator<Item = &'a Value>,
) -> Option<Severity> {
    let meant = descriptor(run, kind, reference);
    let applies = |one: &&Value| match meant {
        Value::Null => reference["id"].is_string() && one["descriptor"]["id"] == reference["id"],
        _ => std::ptr::eq(descriptor(run, kind, &one["descriptor"]), meant),
    };
    let levels = overrides.filter(applies).filter_map(|one| text(&one["configuration"]["level"])).map(level);
    levels.min_by_key(|level| *level as u8).or_else(|| text(&meant["defaultConfiguration"]["level"]).map(level))
}

/// A level that is not understood is not taken for a mild one.
fn level(word: &str) -> Severity {
    match word.to_lowercase().as_str() {
        "none" => Severity::None,
        "note" | "info" => Severity::Low,
        "warning" => Severity::Medium,
        _ => Severity::High,
    }
}

/// None for a result that reports no problem.
fn outcome(run: &Value, result: &Value) -> Option<Outcome> {
    if matches!(result["kind"].as_str(), Some("pass" | "notApplicable")) || result["baselineState"] == "absent" {
        return None;
    }
    let either =
        |own: &str, nested: &str| result.get(own).filter(|own| !own.is_null()).unwrap_or(&result["rule"][nested]);
    let reference = serde_json::json!({
        "id": either("ruleId", "id"), "index": either("ruleIndex", "index"), "guid": result["rule"]["guid"],
        "toolComponent": result["rule"]["toolComponent"],
    });
    let rule = descriptor(run, "rules", &reference);
    let severity = severity(run, &reference, rule, result);
    // This is how Conftest says that its policies hold.
    if result["kind"].is_null() && result["level"] == "none" && severity == Severity::None {
        return None;
    }
    let message = message(rule, &result["message"]);
    let help = [&rule["help"]["markdown"], &rule["help"]["text"], &rule["fullDescription"]["text"]];
    let (id, tool) = (reference["id"].as_str().or(rule["id"].as_str()), run["tool"]["driver"]["name"].as_str());
    let place = place(&result["locations"][0]);
    let suppressions = list(&result["suppressions"]);
    let finding = Finding {
        id: id.or(tool).unwrap_or("finding"),
        is_id_shared: id.is_none_or(conftest::is_shared),
        title: title(rule, &message),
        place: place.as_deref(),
        resource: resource(run, rule, result, &message),
        severity,
        paragraphs: std::iter::once(message.as_str()).chain(help.into_iter().find_map(Value::as_str)).collect(),
        url: rule["helpUri"].as_str(),
        // One that was rejected or is under review outweighs the rest, such as a comment in the source.
        is_suppressed: !suppressions.is_empty()
            && suppressions
                .iter()
                .all(|one| one.is_object() && (one["status"].is_null() || one["status"] == "accepted")),
    };
    Some(finding.outcome())
}

fn message(rule: &Value, message: &Value) -> String {
    let of_rule = message["id"].as_str().map_or(&rule["shortDescription"], |id| &rule["messageStrings"][id]);
    let text = message["text"].as_str().or(of_rule["text"].as_str()).unwrap_or_default().trim().to_owned();
    let arguments = list(&message["arguments"]).iter().filter_map(Value::as_str).take(20).enumerate();
    arguments.fold(text, |text, (index, argument)| text.replace(&format!("{{{index}}}"), argument))
}

/// The name and value of a line such as `Installed Version: 1.2`.
fn field(line: &str) -> Option<(&str, &str)> {
    let (name, value) = line.split_once(": ")?;
    let is_name = name.split(' ').count() <= 3 && name.chars().all(|c| c.is_alphabetic() || c == ' ');
    is_name.then(|| (name, value.trim()))
}

fn fields<'a>(text: &'a str, wanted: &'a str) -> impl Iterator<Item = &'a str> {
    text.lines().filter_map(field).filter(move |(name, _)| *name == wanted).map(|(_, value)| value)
}

/// A message that is a block of fields, as Trivy's is, starts with nothing that tells one finding from another.
fn title<'a>(rule: &'a Value, message: &'a str) -> &'a str {
    if message.lines().take(2).filter_map(field).count() < 2 {
        return message;
    }
    text(&rule["shortDescription"]["text"]).or_else(|| fields(message, "Message").next()).unwrap_or(message)
}

fn place(location: &Value) -> Option<String> {
    let (logical, physical) = (&location["logicalLocations"][0], &location["physicalLocation"]);
    let in_file = || {
        let file = physical["artifactLocation"]["uri"].as_str()?.trim_start_matches("file://");
        Some(physical["region"]["startLine"].as_u64().map_or_else(|| file.to_owned(), |line| format!("{file}:{line}")))
    };
    logical["fullyQualifiedName"].as_str().or(logical["name"].as_str()).map(str::to_owned).or_else(in_file)
}

fn resource<'a>(run: &'a Value, rule: &'a Value, result: &'a Value, message: &'a str) -> Option<Resource<'a>> {
    let logical = list(&result["locations"]).iter().flat_map(|location| list(&location["logicalLocations"]));
    let logical = logical.filter_map(|own| {
        let shared = at(&run["logicalLocations"], &own["index"]).unwrap_or(own);
        // Under a parent, a name is only the end of an address.
        let name = text(&shared["name"]).filter(|_| shared["parentIndex"].as_u64().is_none());
        text(&own["fullyQualifiedName"]).or(text(&shared["fullyQualifiedName"])).or(name)
    });
    let own = logical.chain(text(&result["properties"]["resource"])).chain(fields(message, "Resource"));
    Resource::among(own.filter(|name| is_address(name))).or_else(|| {
        // Checkov and Conftest write the first result's resource into the rule, which all its results share.
        let help = fields(rule["help"]["text"].as_str().unwrap_or_default(), "Resource");
        help.chain(text(&rule["properties"]["resource"])).find(|name| is_address(name)).map(Resource::First)
    })
}

/// By the `security-severity` score that scanners add, in the bands of CVSS, or else by SARIF's level.
fn severity(run: &Value, reference: &Value, rule: &Value, result: &Value) -> Severity {
    let scores = [result, rule].map(|owner| &owner["properties"]["security-severity"]);
    let score = scores.into_iter().find_map(|score| score.as_f64().or_else(|| score.as_str()?.trim().parse().ok()));
    match (score.filter(|score| *score > 0.0), text(&result["level"])) {
        (Some(9.0..), _) => Severity::Critical,
        (Some(7.0..), _) => Severity::High,
        (Some(4.0..), _) => Severity::Medium,
        (Some(_), _) => Severity::Low,
        (None, Some(own)) => level(own),
        (None, None) if !result["kind"].is_null() && result["kind"] != "fail" => Severity::None,
        (None, None) => {
            let own = at(&run["invocations"], &result["provenance"]["invocationIndex"]);
            let invocations = own.map_or(list(&run["invocations"]), std::slice::from_ref);
            let overrides = invocations.iter().flat_map(|invocation| list(&invocation["ruleConfigurationOverrides"]));
            configured_level(run, "rules", reference, overrides).unwrap_or(Severity::Medium)
        }
    }
}
