//! Timestamps and durations.

use chrono::{DateTime, Datelike, FixedOffset, TimeDelta, Timelike, Utc};

use super::Style::{Global, Method};
use super::{Body, Function, function};
use crate::meter::{Halt, Step};
use crate::value::Value::{self, Duration, Int, Text, Timestamp};

const UNITS: [(&str, i128); 7] = [
    ("ns", 1),
    ("us", 1_000),
    ("µs", 1_000),
    ("ms", 1_000_000),
    ("s", 1_000_000_000),
    ("m", 60_000_000_000),
    ("h", 3_600_000_000_000),
];

const fn getter(name: &'static str, body: Body) -> Function {
    function(name, Method, (1, 2), body)
}

pub(super) const ALL: &[Function] = &[
    function("timestamp", Global, (1, 1), |of, meter| match of {
        [Text(text)] => meter.read(text.len()).and_then(|()| timestamp(text)).map(Some),
        [Int(seconds)] => in_range(DateTime::from_timestamp(*seconds, 0)).map(Some),
        [Timestamp(time)] => Ok(Some(Timestamp(*time))),
        _ => Ok(None),
    }),
    function("duration", Global, (1, 1), |of, meter| match of {
        [Text(text)] => meter.spend(text.len()).and_then(|()| duration(text)).map(Some),
        [Duration(duration)] => Ok(Some(Duration(*duration))),
        _ => Ok(None),
    }),
    getter("getFullYear", |of, _| part(of, |time| time.year() as u32, None)),
    getter("getMonth", |of, _| part(of, |time| time.month0(), None)),
    getter("getDate", |of, _| part(of, |time| time.day(), None)),
    getter("getDayOfMonth", |of, _| part(of, |time| time.day0(), None)),
    getter("getDayOfYear", |of, _| part(of, |time| time.ordinal0(), None)),
    getter("getDayOfWeek", |of, _| part(of, |time| time.weekday().num_days_from_sunday(), None)),
    getter("getHours", |of, _| part(of, |time| time.hour(), Some(TimeDelta::num_hours))),
    getter("getMinutes", |of, _| part(of, |time| time.minute(), Some(TimeDelta::num_minutes))),
    getter("getSeconds", |of, _| part(of, |time| time.second(), Some(TimeDelta::num_seconds))),
    getter("getMilliseconds", |of, _| {
        part(of, |time| time.timestamp_subsec_millis(), Some(|all| all.subsec_millis().into()))
    }),
];

fn part(
    of: &[Value],
    of_time: fn(DateTime<FixedOffset>) -> u32,
    of_duration: Option<fn(&TimeDelta) -> i64>,
) -> Step<Option<Value>> {
    Ok(match of {
        [Timestamp(time)] => Some(Int(of_time(time.fixed_offset()).into())),
        [Timestamp(time), Text(name)] => Some(Int(of_time(time.with_timezone(&zone(name)?)).into())),
        [Duration(duration)] => of_duration.map(|part| Int(part(duration))),
        _ => None,
    })
}

pub(super) fn zone(name: &str) -> Step<FixedOffset> {
    let (sign, digits) = name.strip_prefix('-').map_or((1, name.strip_prefix('+').unwrap_or(name)), |rest| (-1, rest));
    let parsed = match digits.as_bytes() {
        _ if name == "UTC" => FixedOffset::east_opt(0),
        &[a @ b'0'..=b'2', b @ b'0'..=b'9', b':', c @ b'0'..=b'5', d @ b'0'..=b'9'] => {
            let number = |tens: u8, ones: u8| i32::from((tens - b'0') * 10 + (ones - b'0'));
            FixedOffset::east_opt(sign * (number(a, b) * 3_600 + number(c, d) * 60))
        }
        _ => None,
    };
    parsed.ok_or_else(|| Halt::fault("a time zone is \"UTC\" or an offset such as \"+01:00\"; names are not known"))
}

pub(super) fn timestamp(text: &str) -> Step<Value> {
    let parsed = DateTime::parse_from_rfc3339(text);
    let time = parsed.map_err(|_| Halt::fault("the string is not a time such as \"2030-01-31T12:00:00Z\""))?;
    // CEL has no leap seconds: second 60 is the start of the next minute. Chrono keeps it as a second 59 that lasts two.
    let is_leap = time.timestamp_subsec_millis() >= 1_000;
    in_range(if is_leap { DateTime::from_timestamp(time.timestamp() + 1, 0) } else { Some(time.to_utc()) })
}

pub(super) fn in_range(time: Option<DateTime<Utc>>) -> Step<Value> {
    let time = time.filter(|time| (1..=9999).contains(&time.year()));
    time.map(Timestamp).ok_or_else(|| Halt::fault("the time is outside the years 1 to 9999"))
}

pub(super) fn within_range(duration: Option<TimeDelta>) -> Step<Value> {
    let duration = duration.filter(|duration| duration.num_nanoseconds().is_some());
    duration.map(Duration).ok_or_else(|| Halt::fault("the duration is longer than 292 years"))
}

pub(super) fn duration(text: &str) -> Step<Value> {
    let nanoseconds = nanoseconds(text).ok_or_else(|| Halt::fault("the string is not a duration such as \"1h30m\""))?;
    within_range(i64::try_from(nanoseconds).ok().map(TimeDelta::nanoseconds))
}

fn nanoseconds(text: &str) -> Option<i128> {
    let mut rest = text.strip_prefix(['-', '+']).unwrap_or(text);
    let mut total = 0i128;
    if rest == "0" {
        return Some(0);
    }
    loop {
        let (number, after) = rest.split_at(rest.find(|c: char| !c.is_ascii_digit() && c != '.')?);
        let (unit, worth) = UNITS.iter().find(|(unit, _)| after.starts_with(unit))?;
        let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
        let digits: i128 = [whole, fraction].concat().parse().ok()?;
        total =
            total.checked_add(digits.checked_mul(*worth)? / 10i128.checked_pow(fraction.len().try_into().ok()?)?)?;
        rest = &after[unit.len()..];
        if rest.is_empty() {
            return Some(if text.starts_with('-') { -total } else { total });
        }
    }
}
