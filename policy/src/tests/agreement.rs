//! Answers that were checked against Google's CEL, RE2 and Kubernetes. These need no other program.

use super::*;

#[track_caller]
fn assert_true(truths: &[&str]) {
    let wrong =
        |truth: &&&str| Facts::new(&scene(None), Effort::Full).conditions(&[(**truth).to_owned()]) != [Ok(true)];
    assert_eq!(truths.iter().filter(wrong).collect::<Vec<_>>(), [&""; 0]);
}

/// Of `when` for one change, in which `it` is this text.
fn answer_for(text: &str, when: &str) -> Result<bool, String> {
    answer(&creating([(json!({ "it": text }), json!({}))]), &format!("cel.bind(it, changes[0].after.it, {when})"))
}

#[test]
fn a_pattern_means_what_it_does_in_re2() {
    assert_true(&[
        r"'<b>'.matches(r'^\<b\>$') && !'b'.matches(r'^\<b\>$')",
        r"!'\v'.matches(r'\s') && '\v'.matches(r'\S') && '\v'.matches('[[:space:]]')",
        r"'a-.'.matches(r'^[\w-.]+$') && !','.matches(r'[\w-.]')",
        r"'a.*'.matches(r'^\Qa.*\E$') && !'ab'.matches(r'^\Qa.*') && 'abb'.matches(r'^\Qab\E+$')",
        r"'a{,2}'.matches('^a{,2}$') && !'aa'.matches('^a{,2}$') && '${x}'.matches(r'^\${x}$')",
        r"'a{start}'.matches(r'a\b{start}') && !'a'.matches(r'\b{start}a')",
        r"'['.matches('[[]') && '&'.matches('[a&&b]') && ','.matches('[+--]') && '.'.matches('[--a]') && '^'.matches('[]-a]')",
        r"'A\n'.matches(r'^\101\12$') && 'é'.matches(r'^\x{e9}$') && 'é'.matches(r'^\u00e9$')",
        r"'É'.matches('(?i)é') && '\u212a'.matches('(?i)k') && 'ſ'.matches('(?i)[a-z]') && !'ſ'.matches(r'(?i)\W')",
        r"!'A'.matches('(?i)[[:^lower:]]') && !'A'.matches('(?i)[^a]') && !'aB'.matches('((?i)a)b') && 'B'.matches('(?i)a|b')",
        r"'é'.matches(r'^\pL$') && 'σ'.matches(r'\p{Greek}') && !'É'.matches(r'\p{^Lu}') && !'\u0378'.matches(r'\pC')",
        r"!'\ue000'.matches(r'[^\x00-\x{D7FF}\x{E000}-\x{10FFFF}]')",
        r"!'a\n'.matches('a$') && 'a\nb'.matches('(?m)a$') && !'\n'.matches('.') && '\n'.matches('(?s).')",
        &format!("'a'.matches('{}a')", "(b?)".repeat(50)),
    ]);
}

#[test]
fn a_pattern_that_is_refused_says_why_whether_it_is_saved_stored_or_computed() {
    let cases = [
        ("a++", "a repetition follows another"),
        ("a{2}{3}", "a repetition follows another"),
        ("^a{1, 2}$", "a count has a space or a leading zero"),
        ("a{02}", "a count has a space or a leading zero"),
        ("a{2,1}", "greater than its second"),
        ("*.tf", "nothing before it to repeat"),
        ("(?x)a b", "the flags i, m, s and U"),
        ("(?!a)", "no look-ahead"),
        (r"(a)\1", "no back-references"),
        (r"\C", "is left out"),
        (r"\p{Klingon}", "a category or a script"),
        ("[[:letter:]]", "no class that is known"),
        ("[a", "is not closed"),
    ];
    for (pattern, why) in cases {
        let deny = format!("run.message.matches(r'{pattern}')");
        assert!(check_condition("when", &deny).is_err_and(|error| error.to_string().contains(why)), "{pattern}");
        assert!(answer_for(pattern, "'a'.matches(it)").is_err_and(|error| error.contains(why)), "{pattern}");
        let stored = judge(&scene(None), &[Rule { allow_unknown: true, ..rule(ForEach::Run, &deny) }]);
        assert_eq!(stored.status, runtask_machine::ResultStatus::Error);
        assert!(
            stored.message.contains("line 1, column 21: bad pattern: ") && stored.message.contains(why),
            "{stored:?}"
        );
    }
}

#[test]
fn reading_a_computed_pattern_is_paid_for() {
    for pattern in [r"(?i)\pL", r"(?i)[\x00-\x{10FFFF}]", "a{1000000}", r"\p{Greek}"] {
        let answer = answer_for(pattern, "lists.range(2000).exists(n, ''.matches(it))");
        assert!(answer.as_ref().is_err_and(|why| why.contains("overran its budget")), "{pattern} gives {answer:?}");
    }
    for part in ["(", "a*(?i)", r"\pL"] {
        let answer = answer_for(&part.repeat(20_000), "''.matches(it)");
        assert!(answer.as_ref().is_err_and(|why| why.contains("bad pattern")), "{part} gives {answer:?}");
    }
}

#[test]
fn doubles_and_durations_are_written_as_google_writes_them() {
    assert_true(&[
        "string(1e6) == '1e+06' && string(999999.0) == '999999' && string(1234567.5) == '1.2345675e+06'",
        "string(0.0001) == '0.0001' && string(-0.00001) == '-1e-05' && string(1.5e300) == '1.5e+300'",
        "string(1521004394948490.25) == '1.5210043949484902e+15' && string(100000.000244140625) == '100000.00024414062'",
        "string(-0.0) == '-0' && string(-1.0 / 0.0) == '-inf' && string(double('NaN')) == 'nan'",
        "string(duration('0.1s')) == '0.100s' && string(duration('-1.5ms')) == '-0.001500s'",
        "string(duration('1000s')) == '1000s' && string(duration('0')) == '0s'",
        "string(duration('2562047h1ns')) == '9223369200.000000001s'",
    ]);
}

#[test]
fn an_empty_string_splits_into_one_part_and_a_bool_converts_to_an_integer() {
    assert_true(&["''.split('') == [''] && ''.split('', 0) == []", "int(true) == 1 && int(false) == 0"]);
}

#[test]
fn looking_for_a_list_among_a_maps_keys_is_an_error() {
    assert!(answer_for("a", "[it] in {'a': 1}").is_err_and(|why| why.ends_with("`in` does not take list and map")));
    assert!(answer_for("::1", "ip(it) in {'::1': 1}").is_err());
    assert_eq!(answer_for("a", "null in {it: 1}"), Ok(false));
}

#[test]
fn second_sixty_is_the_start_of_the_next_minute() {
    assert_true(&[
        "timestamp('2016-12-31T23:59:60Z') == timestamp('2017-01-01T00:00:00Z')",
        "string(timestamp('2016-12-31T12:30:60.5+01:00')) == '2016-12-31T11:31:00Z'",
        "timestamp('2016-12-31T23:59:60Z').getFullYear() == 2017",
    ]);
    assert!(answer_for("9999-12-31T23:59:60Z", "timestamp(it) > now").is_err());
}

#[test]
fn a_duration_or_an_offset_with_something_left_over_is_an_error() {
    assert!(answer_for("1s0", "duration(it) == duration('1s')").is_err());
    assert!(answer_for("+0130x", "now.getMinutes(it) == 30").is_err());
    assert_eq!(answer_for("01:30", "now.getMinutes(it) == 30"), Ok(true));
}

#[test]
fn what_kubernetes_refuses_is_neither_an_address_nor_a_range() {
    let addresses =
        ["::ffff:10.0.0.1", "::FFFF:a00:1", "0:0:0:0:0:ffff:a00:1", "fe80::1%eth0", "010.0.0.1", "10.1", " ::1"];
    for address in addresses {
        assert_eq!(answer_for(address, "isIP(it)"), Ok(false), "{address}");
        assert!(answer_for(address, "cidr('10.0.0.0/8').containsIP(it)").is_err(), "{address}");
        assert!(check_condition("when", &format!("ip('{address}').family() == 6")).is_err(), "{address}");
    }
    for range in
        ["::ffff:10.0.0.0/104", "::ffff:0:0/96", "fe80::%eth0/64", "010.0.0.0/8", "10.0.0.0/08", "10.0.0.0/+8", "::/00"]
    {
        assert_eq!(answer_for(range, "isCIDR(it)"), Ok(false), "{range}");
        assert!(answer_for(range, "cidr('10.0.0.0/8').overlaps(it)").is_err(), "{range}");
        assert!(answer_for(range, "cidr('10.0.0.0/8').containsCIDR(it)").is_err(), "{range}");
    }
    assert_true(&[
        "isCIDR('0.0.0.0/0') && string(cidr('10.1.2.3/8')) == '10.1.2.3/8' && cidr('10.1.2.3/8').containsIP('10.0.0.1')",
        "string(ip('2001:0DB8:0:0:1:0:0:1')) == '2001:db8::1:0:0:1' && string(ip('::10.0.0.1')) == '::a00:1'",
        "!cidr('::/0').containsIP('10.0.0.1') && !cidr('0.0.0.0/0').containsCIDR('::/0')",
    ]);
}
