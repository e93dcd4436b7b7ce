//! Modules, types, templates and operators, in `tests/roots/language`.

use std::path::Path;

use crate::compare::{find, is_whole, show};
use crate::root::Root;

with_each_program!(the_language_is_outlined_as_it_is_applied);

const EXACT: [(&str, &str); 6] = [
    ("terraform_data.text", r#""arn:«terraform_data.late.id»/*""#),
    ("terraform_data.counted[1]", r#""1:«terraform_data.late.id»""#),
    ("terraform_data.unified", r#"json(["1", «terraform_data.late.id»])"#),
    ("terraform_data.template", r#""Hello «terraform_data.late.id»\n- A\n- B\n""#),
    (r#"module.service["web"].module.part[1].terraform_data.this"#, r#""web-1-«terraform_data.late.id»""#),
    (
        r#"module.service["web"].terraform_data.settings"#,
        r#"json({owner = «terraform_data.late.id», ports = [80, 443], tls = {enabled = true, name = null}})"#,
    ),
];

const WHOLE: [&str; 9] =
    ["heredoc", "indented", "stripped", "flush", "escapes", "operators", "splats", "outputs", "collections"];

fn the_language_is_outlined_as_it_is_applied(program: &Path) {
    let root = Root::copy(program, "language");
    root.run(&["get"]);
    let outlined = root.plan();
    root.apply().confirm(&outlined);

    let input = |address: &str| find(&outlined, address, "input");
    assert_eq!(EXACT.map(|(address, _)| input(address).map(show)), EXACT.map(|(_, shown)| Some(shown.into())));
    let outlines = WHOLE.iter().map(|name| (name, input(&format!("terraform_data.{name}"))));
    let missed = outlines.filter(|(_, outline)| !outline.is_some_and(is_whole));
    assert_eq!(Vec::from_iter(missed.map(|(name, outline)| (name, outline.map(show)))), [], "not wholly recovered");
    for module in ["overridden", "json"] {
        assert_eq!(input(&format!("module.{module}.terraform_data.this")), None, "{module} is not understood");
    }
}
