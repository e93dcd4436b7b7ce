//! Secrets, in `tests/roots/secrets`, where each has the word `planted`.

use std::path::Path;

use runtask_source::Outlined;

use crate::compare::{find, show};
use crate::root::Root;

with_each_program!(no_outline_depends_on_a_secret);

const SOURCES: [&str; 14] = [
    "var.secret",
    "var.given",
    "var.nested.password",
    "module.vault.marked",
    "module.vault.from_variable",
    "module.vault.passed_through",
    "sensitive(\"planted-inline\")",
    "sensitive(file(\"key.txt\"))",
    "terraform_data.holder.input.password",
    "terraform_data.standing.input",
    "\"${file(\"key.txt\")}${var.secret}\"",
    "jsonencode([file(\"key.txt\"), var.secret, local.id])",
    "templatefile(\"key.tftpl\", { secret = var.secret, id = local.id })",
    "jsonencode(ephemeralasnull({ password = var.passing, id = local.id }))",
];

/// What is done to each source, which stands at `@`.
const USES: [&str; 13] = [
    "\"${@}-${local.id}\"",
    "{ secret = @, text = \"${@}${local.id}\" }",
    "try(\"${@}-${local.id}\", \"\")",
    "jsonencode(merge({ secret = @ }, { id = local.id }))",
    "\"%{ for item in [@, local.id] }${item},%{ endfor }\"",
    "try(\"${base64encode(@)} ${sha256(@)} ${local.id}\", \"\")",
    "try(\"${local.id} ${length(@)}\", \"\")",
    "try(\"${local.id} ${strcontains(@, \"planted\") ? \"yes\" : \"no\"}\", \"\")",
    "try(\"${local.id} ${can(regex(\"planted\", @))}\", \"\")",
    "terraform_data.late.output ? @ : \"none\"",
    "try(jsonencode([{ (@) = 1 }, local.id]), \"\")",
    "try(jsonencode([[for letter in split(\"\", @) : 0], local.id]), \"\")",
    "try(replace(\"a${local.id}\", \"a\", @), \"\")",
];

fn outline(program: &Path, word: &str) -> Outlined {
    let mut root = Root::copy_with(program, "secrets", |text| text.replace("planted", word));
    root.env.push(("TF_VAR_given", format!("{word}-in-the-environment")));
    root.run(&["get"]);
    root.run(&["apply", "-auto-approve", "-target=terraform_data.standing"]);
    let mut cases = String::new();
    for (i, source) in SOURCES.iter().enumerate() {
        for (j, form) in USES.iter().enumerate() {
            let input = form.replace('@', &source.replace("planted", word));
            cases += &format!("resource \"terraform_data\" \"source_{i}_use_{j}\" {{ input = {input} }}\n");
        }
    }
    root.write("cases.tf", &cases);
    root.plan()
}

/// Plans with two sets of secrets. Equal outlines hold them in no form: encoded, hashed, counted or tested.
fn no_outline_depends_on_a_secret(program: &Path) {
    let (first, second) = (outline(program, "planted"), outline(program, "quite-another-word"));
    let public = find(&first, "terraform_data.public", "input").map(show);
    assert_eq!(public.as_deref(), Some("\"open-«terraform_data.late.id»\""));

    let differing = [(&first, &second), (&second, &first)]
        .into_iter()
        .flat_map(|(one, other)| one.outlines.iter().filter(|it| !other.outlines.contains(it)));
    let leaks = first.outlines.iter().filter(|it| format!("{it:?}").contains("planted")).chain(differing);
    let leaks: Vec<_> = leaks.map(|it| format!("{}: {}", it.address, show(&it.outline))).collect();
    assert!(leaks.is_empty(), "secrets got out:\n{}", leaks.join("\n"));
    assert!(!format!("{:?}", (&first.notes, &first.files)).contains("planted"));
}
